"""Compiles the modules that are marked `# Compiled with mypyc.` into one library: all or none.

Without a working C compiler, or with SLACKWATER_BUILD=interpreted, the same source is installed to
run interpreted. SLACKWATER_BUILD=compiled makes a failure to compile an error. An editable install
is never compiled, since a library in the tree would hide later edits.
"""

import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build import build
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

# These stand at the top of the repository, and are installed through their links in slackwater/.
LINKED = ("ops", "research", "gateway", "shards", "signals", "marketdata", "sequencer")
MARK = "# Compiled with mypyc."
WANTED = os.environ.get("SLACKWATER_BUILD", "")

# Each module is its own C file, so that every core can work. Link-time optimization then inlines
# across them as if they were one. These are its flags for GCC, for Clang, and for neither.
# Hidden symbols may be inlined. Reading a record's field is a call, so GCC's limit is raised.
WHOLE_PROGRAM_FLAGS = (
    ["-flto=auto", "-fvisibility=hidden", "--param=max-inline-insns-auto=45"],
    ["-flto=thin", "-fvisibility=hidden"],
    [],
)
# The imports of a hot module are read for their types alone, and may be absent while building.
MYPY_FLAGS = ["--config-file=", "--follow-imports=silent", "--ignore-missing-imports"]


def hot_modules():
    folders = (Path(folder) for folder, _, _ in os.walk("slackwater", followlinks=True))
    paths = sorted(path for folder in folders for path in folder.glob("*.py"))
    return [str(path) for path in paths if MARK in path.read_text("utf-8").splitlines()]


class Build(build):
    def run(self):
        """What an earlier build left would be packed too, and an old library would hide source."""
        shutil.rmtree(self.build_lib, ignore_errors=True)
        super().run()


class Compile(build_ext):
    def run(self):
        if self.editable_mode or self.inplace:
            self.extensions = []
        else:
            super().run()

    def build_extensions(self):
        destination, self.build_lib = self.build_lib, os.path.join(self.build_temp, "staged")
        try:
            self.compile_all()
        except (BaseError, CCompilerError, OSError, ImportError, SystemExit) as error:
            if WANTED == "compiled":
                raise
            print(f"warning: Slackwater will run interpreted, and slower: {error}", file=sys.stderr)
            self.extensions = []
        finally:
            staged, self.build_lib = self.build_lib, destination
        for extension in self.extensions:
            name = self.get_ext_filename(extension.name)
            self.mkpath(os.path.dirname(os.path.join(destination, name)))
            self.copy_file(os.path.join(staged, name), os.path.join(destination, name))

    def compile_all(self):
        flags = self.working_flags()
        from mypyc.build import mypycify

        generated = os.path.join(self.build_temp, "c")
        self.extensions = library, *shims = mypycify(
            [*MYPY_FLAGS, *hot_modules()],
            opt_level="2",  # -O3 saves under 4% of the instructions
            debug_level="0",
            multi_file=True,
            group_name="slackwater.hot",
            target_dir=generated,
        )
        library.include_dirs.append(os.path.join(generated, "slackwater"))
        lenient = [flag for flag in library.extra_compile_args if flag != "-Werror"]
        library.extra_compile_args = library.extra_link_args = [*lenient, *flags]
        for shim in shims:
            shim.extra_compile_args = [*lenient, "-O0"]
        for extension in self.extensions:
            extension._needs_stub = False  # setuptools sets this only on those named in setup()

        compile_files = self.compiler.compile
        with ThreadPoolExecutor(os.cpu_count()) as pool:

            def compile_in_parallel(sources, **options):
                parts = pool.map(lambda source: compile_files([source], **options), sources)
                return [path for part in parts for path in part]

            self.compiler.compile = compile_in_parallel
            self.build_extension(library)
            self.compiler.compile = compile_files
            list(pool.map(self.build_extension, shims))

    def working_flags(self):
        """Raises at once if nothing can be compiled against Python's headers."""
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text("#include <Python.h>\nint probe(void) { return 0; }\n")
            for flags in WHOLE_PROGRAM_FLAGS:
                try:
                    objects = self.compiler.compile([str(probe)], folder, extra_postargs=flags)
                    self.compiler.link_shared_object(objects, "probe", folder, extra_postargs=flags)
                    return flags
                except (BaseError, CCompilerError):
                    if not flags:
                        raise


if WANTED not in ("", "compiled", "interpreted"):
    sys.exit(f"SLACKWATER_BUILD is `compiled` or `interpreted`, not {WANTED!r}")

if not all(Path("slackwater", name).is_dir() for name in LINKED):
    sys.exit("slackwater/ lacks its symbolic links: clone with `git -c core.symlinks=true clone`")

setup(
    packages=[*find_packages(include=["slackwater", "slackwater.*"]), "marketdata.iex"],
    package_dir={"slackwater": "slackwater", "marketdata.iex": "compat/marketdata/iex"},
    # This one stands in for the rest, which are generated only when they are to be built.
    ext_modules=[] if WANTED == "interpreted" else [Extension("slackwater.hot__mypyc", [])],
    cmdclass={"build": Build, "build_ext": Compile},
)
