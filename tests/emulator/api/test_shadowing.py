import subprocess
import sys

import pytest

from emulator import InputError, run

USERS_CODE = "print('the file was run')\n"


def python(*arguments, cwd):
    return subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("file", ["scenarios.py", "nodes.py", "protocols.py", "nodes/__init__.py"])
def test_a_file_that_hides_a_package_is_named_and_not_run(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(USERS_CODE)
    done = python("-c", "import emulator", cwd=tmp_path)
    assert f"ImportError: {tmp_path / file.partition('/')[0]} hides nomaran's own package" in done.stderr
    assert not done.stdout


@pytest.mark.parametrize("file", ["scenarios.py", "nodes.py", "protocols.py"])
def test_the_command_says_so_in_one_line(tmp_path, file):
    (tmp_path / file).write_text(USERS_CODE)
    done = python("-m", "emulator", "run", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stdout == ""
    assert done.stderr.count("\n") == 1
    assert done.stderr.startswith(f"error: {tmp_path / file} hides")


def test_a_module_that_is_loaded_already_is_named(tmp_path):
    (tmp_path / "nodes.py").touch()
    done = python("-c", "import nodes, emulator", cwd=tmp_path)
    assert done.stderr.endswith("rename it, such as to my_nodes.py, and restart Python\n")


def test_a_plug_ins_hidden_neighbour_is_named(tmp_path):
    (tmp_path / "nodes.py").write_text("COUNT = 1\n")
    (tmp_path / "mine.py").write_text("from nodes import COUNT\n")
    with pytest.raises(InputError, match=f"hides {tmp_path / 'nodes.py'}"):
        run(allocator=f"{tmp_path / 'mine.py'}:schedule")


def test_folders_of_data_hide_nothing(tmp_path):
    for name in ("emulator", "nodes", "protocols", "scenarios"):
        (tmp_path / name).mkdir()
    done = python("-c", "import emulator; emulator.load_scenario()", cwd=tmp_path)
    assert done.returncode == 0
    assert done.stderr == ""
