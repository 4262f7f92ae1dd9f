"""LLVM's machine code for this CPU. It is kept on the disk, so that only the first process to need it compiles it."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from taichi.lang import impl

from ..compiler import note_compiling

_MOST_KEPT = 2000  # files, of some tens of kB. Beyond this, those that have lain unused the longest go.
_loaded: set[str] = set()


def address_of(digest: str, module: Callable[[str], str], ending: str = "") -> int:
    """That of a function. Given its name but for the ending, `module` gives the text that the `digest` stands for."""
    name = "f" + hashlib.sha256((digest + _compiler()).encode()).hexdigest()[:40]
    if name not in _loaded:
        code = _read(name)
        if code is None:
            note_compiling()
            _write(name, code := bytes(_machine().emit_object(optimised(module(name)))))
        _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
        _engine().finalize_object()
        _loaded.add(name)
    return int(_engine().get_function_address(name + ending))


def optimised(text: str) -> Any:
    """LLVM need not look for vectors, since the text has them."""
    machine, module = _machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return module


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with contextlib.suppress(RuntimeError):  # some systems do not tell
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name(), features


def _new_machine() -> Any:
    name, features = _processor()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(name, features, opt=2, jit=True)


_machine = cache(_new_machine)


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_machine())


@cache
def _compiler() -> str:
    """All that the code depends on, besides the kernel."""
    sources = [file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py"))]
    target = _processor(), llvm.get_process_triple(), llvm.llvm_version_info
    return hashlib.sha256(repr((sources, target)).encode()).hexdigest()


def _folder() -> Path | None:
    """Beside Taichi's own cache, and like that one it is off with TI_OFFLINE_CACHE=0."""
    config = impl.current_cfg()
    return Path(config.offline_cache_file_path) / "taichi-pd" if config.offline_cache else None


def _read(name: str) -> bytes | None:
    """A file begins with the hash of the rest, since code that was cut short would end the process."""
    if folder := _folder():
        with contextlib.suppress(OSError):
            kept = (folder / name).read_bytes()
            if hashlib.sha256(kept[32:]).digest() == kept[:32]:
                with contextlib.suppress(OSError):
                    os.utime(folder / name)
                return kept[32:]
    return None


def _write(name: str, code: bytes) -> None:
    """If the folder cannot be written, the next process compiles it again."""
    if folder := _folder():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                file.write(hashlib.sha256(code).digest() + code)
            os.replace(file.name, folder / name)
            if len(files := list(folder.iterdir())) > _MOST_KEPT:
                for old in sorted(files, key=os.path.getmtime)[: _MOST_KEPT // 4]:
                    old.unlink()
