"""Change an index without its source.

Edits go through `read`, `resolve`, `repair` and `patch`, or from `resolve` to a `rebuild`. `updater` takes
them through these steps, for one update (`once`), a stream (`follow`) or a service (`writer`). A build beside
them takes over their edits from the `journal`, in its `handover`.
"""
