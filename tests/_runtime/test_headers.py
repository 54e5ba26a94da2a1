"""MSVC must be able to build the headers. It is not at hand, so they are held to plain C11."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent.parent / "flowsparse"
TEXTS = {path.relative_to(PACKAGE).as_posix(): path.read_text() for path in sorted(PACKAGE.rglob("*.h"))}
OUTERMOST = [name for name in TEXTS if not any(f'#include "{name}"' in text for text in TEXTS.values())]
STANDARD_HEADERS = {"float.h", "limits.h", "math.h", "stdbool.h", "stddef.h", "stdint.h", "stdlib.h", "string.h"}


def beyond_c11(text):
    """Also `long`, whose width differs between systems, and pragmas, which MSVC may refuse."""
    code = re.sub(r"/\*.*?\*/|//[^\n]*", "", text, flags=re.DOTALL)
    words = re.findall(r"\b(?:__(?!VA_ARGS__)\w+|asm|typeof|long|ssize_t|alloca|_Pragma|pragma)\b", code)
    return {*words, *re.findall(r"#\s*include\s*<(.*)>", code)} - STANDARD_HEADERS


def test_the_search_finds_extensions():
    assert {"__attribute__", "sched.h", "_Pragma", "long"} <= beyond_c11(TEXTS["_runtime/machine.h"])


@pytest.mark.parametrize("name", [name for name in TEXTS if not name.startswith("_runtime/")])
def test_only_the_runtimes_headers_go_beyond_c11(name):
    assert not beyond_c11(TEXTS[name])


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("cc"), reason="needs GCC or Clang")
@pytest.mark.parametrize("name", OUTERMOST)
def test_the_portable_form_is_strict_c11(name):
    command = ["cc", "-std=c11", "-pedantic-errors", "-Werror=vla", "-DFS_PORTABLE", f"-I{PACKAGE}", "-xc", "-"]
    source = f'#include "{name}"\n'
    subprocess.run([*command, "-fsyntax-only"], input=source, text=True, check=True)
    # Even a pedantic compiler lets names with two underscores pass, so look for them in what it makes of our lines.
    _, *parts = re.split(r'(?m)^# \d+ "(.*)"(.*)', subprocess.check_output([*command, "-E"], input=source, text=True))
    pieces = zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    ours = "".join(text for file, flags, text in pieces if file.startswith(str(PACKAGE)) and "3" not in flags)
    assert "fs_await" in ours and not re.findall(r"__attribute__|__asm__|__atomic_\w+_n|#pragma|sched_yield\(", ours)


def test_no_cython_variable_is_a_long():
    for path in (*PACKAGE.rglob("*.pyx"), *PACKAGE.rglob("*.pxd")):
        code = re.sub(r'""".*?"""|"[^"\n]*"|#[^\n]*', "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
        assert not re.search(r"\blong\b", code.replace("long long", "")), path
