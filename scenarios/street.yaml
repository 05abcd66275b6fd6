# Four cameras each send a feature of DETR, which a receiver turns into boxes of pedestrians.
# The head of curves/street.csv has the video's credit, and the command that measured these features.
# A slot is 0.2 s, in which a channel carries 30,000 bytes. The features have 15,872 and 57,344
# bytes, and took 0.17 and 0.73 s on two cores. A computer that is four times as fast has `fine: 1`.
slots: 100
discount: 0.97
max_age: 20
replications: 4
sweep: {channels: [2, 4, 8], fine: [1, 4]}
sources:
  - name: camera
    count: 4
    link: {loss: 0.1}
    tasks:
      - name: track
        features:
          - name: half size
            error: {file: curves/street.csv, column: scale-0.5-bits-4}
          - name: full size
            error: {file: curves/street.csv, column: scale-1-bits-4}
            channels: 2
            compute_slots: fine
policies: [mgf, mgf-stationary, max-error, maf]
