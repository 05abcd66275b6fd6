"""What columns and JSON keys are called, the likeliest first. Case and punctuation do not count."""


def _numbering(*things: str) -> tuple[str, ...]:
    ends = ("id", "ids", "no", "nr", "num", "number")
    return tuple(f"{thing} {end}" for thing in things for end in ends)


TRACKS = (
    "track", "track id", "vehicle id", "object id", "tracker id", "id", "object",
    *_numbering("track", "tracker", "tracking", "vehicle", "object", "target", "instance"),
    *_numbering("tracklet", "obj", "person", "ped", "pedestrian", "car", "agent", "player"),
    "track index", "track idx", "tid", "identity",
)  # fmt: skip
JSON_TRACKS = ("track id", "track", "id", *(name for name in TRACKS if name != "object"))
SCENES = tuple(
    name
    for thing in ("video", "sequence", "recording", "clip", "scene", "camera", "seq", "cam")
    for name in (thing, f"{thing} id", f"{thing} name", f"{thing} file")
)
IMAGES = (
    *_numbering("frame"),
    "fid",
    *_numbering("image", "img"),
    "image",
    "image name",
    "file name",
    "file",
)
"""They stand for the frames where no column is named for those."""
CLASSES = ("class name", "class id", "label", "class", "type", "category")
SCORES = ("score", "conf", "confidence", "consider")
ROTATIONS = tuple(
    f"{name} {unit}"
    for name in ("rotation", "angle", "rotation angle", "rot", "theta")
    for unit in ("", "deg", "degrees", "rad", "radians")
)
IGNORED = ("ignore", "ignored", "iscrowd", "outside", "lost", "absent")
KEPT = ("not ignored", "valid", "present", "visible")
