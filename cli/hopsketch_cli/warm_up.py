"""`python -m hopsketch_cli.warm_up [USE...]` puts the kernels of those uses, or all, into the cache."""

import sys

from hopsketch.native.declared import USES
from hopsketch.native.precompile import compile_kernels
from hopsketch_cli.console import reporter

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]).difference(USES):
        sys.exit(f"error: the uses are {', '.join(USES)}, and not {', '.join(sorted(unknown))}")
    compile_kernels(*[use for use in USES if use in sys.argv[1:]] or USES, step=reporter().step)
    reporter().note("The kernels are compiled.")
