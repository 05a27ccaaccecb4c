"""Defaults and limits that the builder, the index and the service share."""

# Edges that one finishing search may scan. `--hubs auto` adds hubs until sampled searches fit well inside it.
DEFAULT_BUDGET = 200_000

# The longest node ID, in bytes of UTF-8.
MAX_ID_BYTES = 16_384

# How deeply lists and objects may be nested in a kept value. A reply adds levels, and orjson stops at 255.
MAX_VALUE_DEPTH = 200
