"""Print a benchmark's tables, then its figures as one JSON object on the last line."""

import importlib
import json
import pkgutil
import sys

import benchmarks
from feeders.errors import InputError
from pipelines.reports.builder import plain


def main(arguments: list[str]) -> int:
    modules = pkgutil.iter_modules(benchmarks.__path__)
    names = [module.name for module in modules if not module.name.startswith("_")]
    if not arguments or arguments[0] not in names:
        print(f"usage: python -m benchmarks {{{','.join(names)}}}", file=sys.stderr)
        return 2
    try:
        figures = importlib.import_module(f"benchmarks.{arguments[0]}").run(*arguments[1:])
    except InputError as error:
        print(f"benchmarks: {error}", file=sys.stderr)
        return 2
    print(json.dumps(plain(figures)))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
