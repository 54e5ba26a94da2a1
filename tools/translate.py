"""The build's step from .pyx to C, in one process: Cython takes several times longer to start than over a module.

Usage: translate.py FOLDER SOURCE... -- CYTHON_OPTION...

It writes FOLDER/NAME.c for each source that is out of date, and FOLDER/translate.d, which tells ninja what was read.
"""

import gc
import json
import sys
from pathlib import Path

import Cython
from Cython.Compiler import Main
from Cython.Compiler.CmdLine import parse_command_line

# New objects between collections. Cython frees few of them, and at Python's default spends a fifth of its time looking.
COLLECT_EVERY = 100_000


def modified(name: str) -> int | None:
    return Path(name).stat().st_mtime_ns if Path(name).exists() else None


def translate(source: str, output: Path, options: list[str]) -> list[str]:
    """Return the files that Cython read. If it fails, it has said why."""
    settings, sources = parse_command_line([*options, "--depfile", source, "-o", str(output)])
    if Main.compile(sources, settings).num_errors:
        sys.exit(1)
    _, *lines = Path(f"{output}.dep").read_text().splitlines()
    names = (line.removesuffix("\\").strip().replace("\\ ", " ") for line in lines)
    return [Path(name).resolve(strict=True).as_posix() for name in names]


def main(folder: Path, sources: list[str], options: list[str]) -> None:
    gc.set_threshold(COLLECT_EVERY)
    recipe, read = [Cython.__version__, *options], set()
    outputs = [folder / f"{Path(source).stem}.c" for source in sources]
    for source, output in zip(sources, outputs, strict=True):
        record = output.with_suffix(".json")
        made_by, times = json.loads(record.read_text()) if record.exists() and output.exists() else (None, {})
        if made_by != [source, *recipe] or any(modified(name) != time for name, time in times.items()):
            record.unlink(missing_ok=True)
            times = {name: modified(name) for name in translate(source, output, options)}
            record.write_text(json.dumps([[source, *recipe], times]))
        read.update(times)
    target, *names = (name.replace(" ", "\\ ") for name in (outputs[0].as_posix(), *sorted(read)))
    (folder / "translate.d").write_text(f"{target}: {' '.join(names)}\n", encoding="utf-8")


if __name__ == "__main__":
    end = sys.argv.index("--")
    main(Path(sys.argv[1]), sys.argv[2:end], sys.argv[end + 1 :])
