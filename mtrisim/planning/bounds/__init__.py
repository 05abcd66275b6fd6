"""From programs and prices to a certificate: cuts, teams and the exact optimum."""
