"""Build the Cython kernels.

Two environment variables change the build:

``SKLEARN_LRISK_OPENMP=0``
    Build without OpenMP. A compiler that lacks it gets this build, and a warning.
``SKLEARN_LRISK_CHECKED=1``
    Build with Cython's bounds checks and with AddressSanitizer.
"""

import os
import shlex
import tempfile
import warnings
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

KERNELS = Path("sklearn_lrisk", "_kernels")
CHECKED = os.environ.get("SKLEARN_LRISK_CHECKED") == "1"
# Cython generates this module, so that its memoryview code is compiled only once.
SHARED = "sklearn_lrisk._kernels.shared"
OPENMP_PROBE = """#include <omp.h>
int main(void) { return !(_OPENMP && omp_get_max_threads()); }
"""
# To compile and to link. Apple's Clang refuses the first, and brings no runtime.
OPENMP_FLAGS = [
    (["-fopenmp"], ["-fopenmp"]),
    (["-Xpreprocessor", "-fopenmp"], ["-lomp"]),
]
NO_OPENMP = (
    "The compiler has no OpenMP, so sklearn-lrisk will run on one thread. Install its "
    "runtime (libomp for Clang; on macOS, also put its folders in CPPFLAGS and "
    "LDFLAGS), and build again. SKLEARN_LRISK_OPENMP=0 silences this warning."
)


class BuildKernels(build_ext):
    """Choose the flags that the compiler at hand understands."""

    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        flags = [] if msvc else ["-O3", "-g0"]
        if CHECKED:
            flags = ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"]
        if not msvc:
            # Compensated sums need each operation rounded as it is written.
            flags.append("-ffp-contract=off")
            # These change no value, and let loops with roots and choices be vectorised.
            flags += ["-fno-math-errno", "-fno-trapping-math"]
        compile_flags, link_flags = self.openmp_flags()
        for extension in self.extensions:
            extension.extra_compile_args = flags + compile_flags
            extension.extra_link_args = [] if msvc else flags + link_flags
        super().build_extensions()

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        """Return the flags to compile and to link with OpenMP, or to do without."""
        msvc = self.compiler.compiler_type == "msvc"
        if os.environ.get("SKLEARN_LRISK_OPENMP") != "0":
            for flags in [(["/openmp"], [])] if msvc else OPENMP_FLAGS:
                if self.accepts(*flags):
                    return flags
            warnings.warn(NO_OPENMP, stacklevel=1)
        return [] if msvc else ["-fopenmp-simd"], []

    def accepts(self, compile_flags: list[str], link_flags: list[str]) -> bool:
        """Return whether an OpenMP program compiles and links with these flags."""
        # An executable, unlike an extension, does not get LDFLAGS from every compiler.
        link_flags = [*shlex.split(os.environ.get("LDFLAGS", "")), *link_flags]
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile(
                    [str(source)], output_dir=folder, extra_postargs=compile_flags
                )
                self.compiler.link_executable(
                    objects, "probe", output_dir=folder, extra_postargs=link_flags
                )
            except (CompileError, LinkError):
                return False
        return True


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(KERNELS)],
        depends=[str(header) for header in KERNELS.glob("*.h")],
    )
    for source in sorted(KERNELS.glob("*.pyx"))
]
extensions.append(Extension(SHARED, [str(KERNELS / "shared.c")]))

setup(
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=cythonize(
        extensions,
        build_dir=str(Path("build", "checked" if CHECKED else "cython")),
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
