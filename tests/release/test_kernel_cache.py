"""Compiled kernels, as an image holds them: made by one user, and run by another who cannot write there."""

import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from app.engine.kernels import jit

pytestmark = pytest.mark.slow

TAKES_A_PAIR = "from jit import kernel\n@kernel\ndef first(pairs): return pairs[0].a"
MAKES_A_PAIR = "from jit import kernel\nfrom pairs import Pair\n@kernel\ndef first(number): return Pair(number, 2).a"
OF_INTEGERS, OF_FLOATS = "(Pair(a=1, b=2),)", "(Pair(a=1.5, b=2),)"
# The user changes after the imports, since Python itself may be in a folder that only root can enter.
RUN = """
import os, sys, numba
numba.njit(lambda pair: pair[0])((1, 2))
if os.getuid() == 0 and "stranger" in sys.argv:
    os.setgroups([]), os.setgid(54321), os.setuid(54321)
import kernels
from {module} import Pair
print(kernels.first({argument}), "loaded" if kernels.first.stats.cache_hits else "compiled")
"""


class Image:
    def __init__(self, folder):
        self.folder, self.code = folder, folder / "code"
        self.code.mkdir()
        for name in ("jit.py", "primitives.py"):
            shutil.copy(Path(jit.__file__).with_name(name), self.code)
        self.define("a b")
        (self.code / "kernels.py").write_text(TAKES_A_PAIR)

    def define(self, fields, module="pairs"):
        self.module = module
        source = f"from collections import namedtuple\nPair = namedtuple('Pair', {fields!r})"
        (self.code / f"{module}.py").write_text(source)

    def run(self, *arguments, argument=OF_INTEGERS, **variables):
        environment = {"HOME": str(self.folder / "no-home"), "PYTHONDONTWRITEBYTECODE": "1"} | variables
        command = [sys.executable, "-c", RUN.format(module=self.module, argument=argument), *arguments]
        run = subprocess.run(command, cwd=self.code, env=environment, capture_output=True, text=True, umask=0o022)
        assert run.returncode == 0, run.stderr
        return run.stdout.strip()

    def seal(self):
        for path in (self.folder, *self.folder.rglob("*")):
            os.chmod(path, 0o555 if path.is_dir() else 0o444)


@pytest.fixture
def image():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # pytest's own folders admit no other user
        yield Image(Path(folder))


def test_kernels_beside_read_only_code_are_used_and_new_ones_are_kept_elsewhere(image):
    assert image.run() == "1 compiled"
    volume = image.folder / "volume"
    volume.mkdir()
    image.seal()
    assert image.run("stranger") == "1 loaded"
    assert image.run("stranger", argument=OF_FLOATS) == "1.5 compiled"  # with nowhere to keep it
    volume.chmod(0o777)
    runs = [
        image.run("stranger", argument=each, NUMBA_CACHE_DIR=str(volume))
        for each in (OF_INTEGERS, OF_FLOATS, OF_FLOATS)
    ]
    assert runs == ["1 loaded", "1.5 compiled", "1.5 loaded"]


def test_kernels_in_a_read_only_cache_folder_are_used(image):
    cache = {"NUMBA_CACHE_DIR": str(image.folder / "cache")}
    assert image.run(**cache) == "1 compiled"
    image.seal()
    assert image.run("stranger", **cache) == "1 loaded"


def test_a_named_tuple_of_another_module_may_change_or_move(image):
    assert image.run() == "1 compiled"
    image.define("b a")
    assert image.run() == "1 compiled"
    (image.code / "pairs.py").unlink()
    image.define("b a", module="moved")
    assert [image.run(), image.run()] == ["1 compiled", "1 loaded"]


def test_a_named_tuple_that_a_kernel_makes_may_change(image):
    (image.code / "kernels.py").write_text(MAKES_A_PAIR)
    assert image.run(argument="1") == "1 compiled"
    image.define("b a")
    assert image.run(argument="1") == "2 compiled"


def zeroed_machine_code(content):
    """As when one block never reached the disk. It still unpickles."""
    start = content.index(b"\x7fELF" if sys.platform == "linux" else b"\xcf\xfa\xed\xfe") + 64
    return content[:start] + bytes(512) + content[start + 512 :]


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: random.Random(0).randbytes(len(content)),
}


def test_a_damaged_file_is_compiled_again_and_replaced(image):
    # A kernel for each kind of damage, so that three runs do for all.
    cases = [(suffix, harm) for suffix in ("nbi", "nbc") for harm in DAMAGE.values()] + [("nbc", zeroed_machine_code)]
    case = "\n@kernel\ndef case{0}(number): return number + {0}\nprint(case{0}(0), len(case{0}.stats.cache_hits))"
    (image.code / "kernels.py").write_text(TAKES_A_PAIR + "".join(map(case.format, range(len(cases)))))
    image.run()
    for number, (suffix, harm) in enumerate(cases):
        (file,) = image.code.glob(f"__pycache__/kernels.case{number}_*.{suffix}")
        file.write_bytes(harm(file.read_bytes()))
    for hits in (0, 1):
        assert image.run().splitlines() == [*(f"{n} {hits}" for n in range(len(cases))), "1 loaded"]


def test_a_file_without_a_checksum_as_earlier_releases_wrote_them_is_used(image):
    image.run()
    for file in image.code.glob("__pycache__/*.nb?"):
        pickled, _ = file.read_bytes().split(jit._CHECKSUM_MARK)
        file.write_bytes(pickled)
    assert image.run() == "1 loaded"


def test_kernels_run_under_a_numba_whose_cache_has_changed(image):
    (image.code / "kernels.py").write_text("import numba\ndel numba.core.caching.FunctionCache\n" + TAKES_A_PAIR)
    assert [image.run(), image.run()] == ["1 compiled"] * 2
