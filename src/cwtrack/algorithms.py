"""The version of each stage's algorithm, which is part of the name of all that the stage stores.

Raise a stage's version when its results change, so that stored ones, and those of the later stages that read
them, are made anew. tests/run/test_algorithms.py fails until that is done.
"""

ALGORITHMS = {
    "sfts": 1,
    "ingest": 3,
    "clean": 8,
    "geometry": 1,
    "fstat": 1,
    "track": 10,
    "threshold": 3,
    "follow_up": 4,
    "roc": 6,
    "veto": 6,
    "timing": 3,
    "upper_limits": 8,
    "publish": 6,
}

#: The stages whose results, or whose code, each stage builds on.
_BUILDS_ON = {
    "clean": ("ingest",),
    "fstat": ("clean", "geometry"),
    "track": ("fstat",),
    "threshold": ("track",),
    "follow_up": ("threshold",),
    "timing": ("follow_up", "veto"),
    "roc": ("threshold",),
    "veto": ("threshold",),
    "upper_limits": ("roc", "veto"),
    "publish": ("upper_limits",),
}


def version_of(stage: str) -> dict[str, int]:
    """Return the versions of a stage and of all those that it builds on.

    >>> list(version_of("clean"))
    ['ingest', 'clean']
    """
    earlier = {name: n for each in _BUILDS_ON.get(stage, ()) for name, n in version_of(each).items()}
    return earlier | {stage: ALGORITHMS[stage]}
