"""NVRTC needs no GPU and no driver to make a binary, and says how each kernel fits the machine."""

import importlib
import re

import pytest

from tests.cuda_host.fixtures import PROGRAMS, require_cupy


def compile_for(architecture, text):
    """The compiler's log, under the options that `cupy.RawModule` would give it."""
    from cupy.cuda import nvrtc

    from tickcast.engine.kernels.cuda.program import OPTIONS

    options = (*OPTIONS, "-ftz=true", "--device-as-default-execution-space", f"-arch={architecture}", "-Xptxas=-v")
    program = nvrtc.createProgram(text, "kernels.cu", (), ())
    try:
        nvrtc.compileProgram(program, options)
        assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
        return nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    finally:
        nvrtc.destroyProgram(program)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
@pytest.mark.parametrize("name", PROGRAMS)
def test_a_file_compiles_with_no_spill_and_no_warning(name, architecture):
    require_cupy()
    text = importlib.import_module(f"tickcast.engine.kernels.cuda.{name}").PROGRAM.text
    log = compile_for(architecture, text)
    assert "warning" not in log
    assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}
    stacks = dict(re.findall(r"properties for (\w+)\n.*?(\d+) bytes stack frame", log))
    assert stacks.keys() >= set(re.findall(r"^KERNEL (\w+)", text, re.MULTILINE))
    # An array that falls out of the registers is no spill to the compiler. Only the Kalman gains are meant to.
    assert {kernel for kernel, size in stacks.items() if size != "0"} == ({"update"} if name == "dma" else set())
