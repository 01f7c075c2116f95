"""`make bench`: the timed cases, each in a fresh process. It takes `benchmarks.run`'s options."""

import sys

from benchmarks import run

if __name__ == "__main__":
    named = len(sys.argv) > 1 and not sys.argv[1].startswith("-")
    run.main([*([] if named else ["parts", "first", "medium", "long"]), *sys.argv[1:], "--redo"])
