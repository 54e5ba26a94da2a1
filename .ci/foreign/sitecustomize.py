"""Run at the start of the embeddable Python, under Wine."""

import ctypes
import sys

# Its ._pth file keeps the working folder off the path, where `python -c` would have it.
if sys.argv[0] == "-c":
    sys.path.append("")

# In Wine 8 these are stubs that abort, and NumPy calls them on import. A complex float arrives in one register.
READ_WRITE_EXECUTE = 0x40
SHIFT, MOVE_AND_RETURN = bytes.fromhex("48c1e920"), bytes.fromhex("660f6ec1 c3")  # shr rcx, 32; movd xmm0, ecx; ret
for stub, code in (
    (ctypes.cdll.ucrtbase.crealf, MOVE_AND_RETURN),
    (ctypes.cdll.ucrtbase.cimagf, SHIFT + MOVE_AND_RETURN),
):
    ctypes.windll.kernel32.VirtualProtect(stub, len(code), READ_WRITE_EXECUTE, ctypes.byref(ctypes.c_uint32()))
    ctypes.memmove(stub, code, len(code))
