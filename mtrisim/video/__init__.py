"""From a video and a pretrained network to recordings and scenarios. It needs the extra `video`."""

import importlib.util

from mtrisim.errors import missing_extra

if not all(map(importlib.util.find_spec, ("av", "trackers", "transformers", "timm"))):
    raise missing_extra("reading a video", "video")
