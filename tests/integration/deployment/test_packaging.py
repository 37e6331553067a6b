"""An installation works without the checkout, and the listpack library has no dependencies."""
import shutil
import subprocess

import pytest

from support.harness import ROOT

PROGRAM = r"""
#include <listpack.h>
#include <stdio.h>

int main(void)
{
    struct listpack *pack = listpack_new(0);
    listpack_append(pack, listpack_string("123", 3));
    printf("%zu\n", listpack_size(listpack_bytes(pack)));
    listpack_free(pack);
}
"""


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def copy_sources(target):
    for name in ("core", "proto", "server"):
        shutil.copytree(ROOT / name, target / name)
    shutil.copy(ROOT / "CMakeLists.txt", target)
    return target


def build_user(folder, acquire, *options):
    folder.mkdir()
    (folder / "main.c").write_text(PROGRAM)
    (folder / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.21)\nproject(user C)\n{acquire}\n"
        "add_executable(user main.c)\ntarget_link_libraries(user listpack::listpack)\n"
    )
    run(
        "cmake",
        "-S",
        folder,
        "-B",
        folder / "build",
        "-DCMAKE_DISABLE_FIND_PACKAGE_PkgConfig=ON",
        *options,
    )
    run("cmake", "--build", folder / "build")
    return run(folder / "build/user")


@pytest.mark.slow
def test_an_installation_outlives_its_checkout(tmp_path, start):
    source, prefix = copy_sources(tmp_path / "source"), tmp_path / "prefix"
    run("cmake", "-S", source, "-B", source / "build", "-DCMAKE_RULE_MESSAGES=OFF")
    run("cmake", "--build", source / "build", "-j2")
    run("cmake", "--install", source / "build", "--prefix", prefix)
    run("cpack", "-G", "DEB", cwd=source / "build")
    [package] = (source / "build").glob("*.deb")
    run("dpkg-deb", "-x", package, tmp_path / "unpacked")
    assert "libuv1" in run("dpkg-deb", "-f", package, "Depends")
    shutil.rmtree(source)

    # A misspelt setting gets only a warning.
    verify = ["systemd-analyze", "verify", prefix / "lib/systemd/system/listpackd.service"]
    verified = subprocess.run(verify, capture_output=True, text=True)
    assert verified.returncode == 0 and "listpackd" not in verified.stderr, verified.stderr

    for root, named in ((prefix, prefix), (tmp_path / "unpacked/usr", "/usr")):
        unit = (root / "lib/systemd/system/listpackd.service").read_text()
        assert f"ExecStart={named}/bin/listpackd {named}/share/listpackd/listpackd.conf" in unit
        server = start(
            "--include",
            tmp_path / "none/*.conf",
            program=root / "bin/listpackd",
            config=root / "share/listpackd/listpackd.conf",
        )
        assert server.connect().info("aof_enabled") == 1

    assert (
        build_user(
            tmp_path / "user",
            "find_package(listpack 1.0 REQUIRED)",
            f"-DCMAKE_PREFIX_PATH={prefix}",
        )
        == "9\n"
    )
    flags = run("pkg-config", "--cflags", "--libs", next(prefix.rglob("listpack.pc")))
    run("cc", tmp_path / "user/main.c", *flags.split(), "-o", tmp_path / "by-hand")
    assert run(tmp_path / "by-hand") == "9\n"


def test_fetchcontent_gives_the_library_alone(tmp_path):
    source = copy_sources(tmp_path / "source")
    run("git", "init", "-b", "main", source)
    run("git", "add", ".", cwd=source)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.com",
        "commit",
        "-m",
        "All",
        cwd=source,
    )
    assert (
        build_user(
            tmp_path / "user",
            "include(FetchContent)\n"
            f"FetchContent_Declare(listpackd GIT_REPOSITORY file://{source} GIT_TAG main)\n"
            "FetchContent_MakeAvailable(listpackd)",
        )
        == "9\n"
    )


def test_two_versions_of_hiredis_are_not_mixed(tmp_path):
    source, prefix = copy_sources(tmp_path / "source"), tmp_path / "prefix"
    (prefix / "include/hiredis").mkdir(parents=True)
    (prefix / "lib").mkdir()
    (prefix / "include/hiredis/hiredis.h").write_text("#define HIREDIS_MAJOR 1\n")
    (prefix / "hiredis.pc").write_text(
        f"libdir={prefix}/lib\nincludedir={prefix}/include\n"
        "Name: hiredis\nDescription: -\nVersion: 1.2.0\nLibs: -lhiredis\n"
    )

    def configure():
        command = ["env", f"PKG_CONFIG_PATH={prefix}", "cmake", "-S", source, "-B", source / "b"]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode != 0
        return " ".join(result.stderr.split())

    assert "its library is not in" in configure()
    # Like an old hiredis, it lacks the newer functions.
    run("ar", "rc", prefix / "lib/libhiredis.a")
    assert "from different versions" in configure()
