"""A user's code, with the files beside it."""

import pickle
import shutil
import sys
from pathlib import Path

import pytest

from edgetwin.twin.files.plugins import keep_functions, kept_functions, load_function

MAIN = """
import functools
from pathlib import Path

@functools.cache
def stored(number):
    return (Path(__file__).parent / "data" / f"part-{number}.txt").read_text() + open("bare.txt").read()

def answer():
    from model.layers import WORD
    return WORD + stored(1)
"""


@pytest.fixture(autouse=True)
def cache(folder, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "cache"))


def written(folder, word):
    files = {"mine.py": MAIN, "model/__init__.py": "", "model/layers.py": "from .words import WORD"}
    files |= {"model/words.py": f"WORD = {word!r}", "data/part-1.txt": "1", "bare.txt": "!"}
    for name, text in (files | {"unrelated.py": "", "data/secret.key": ""}).items():
        (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return f"{folder}/mine.py:answer", set(files)


def test_what_it_imports_and_names_travels_and_is_kept_and_nothing_else():
    reference, needed = written("code", "a")
    function = load_function(reference)
    assert function() == "a1!" and set(function.bundle.files) == needed
    keep_functions([reference], Path("record"))
    sent = pickle.dumps(function)
    shutil.rmtree("code")
    assert pickle.loads(sent)() == kept_functions(Path("record"))["answer"]() == "a1!"


def test_two_folders_may_have_modules_of_one_name_and_leave_no_trace(folder):
    path, modules = list(sys.path), {name: sys.modules.get(name) for name in ("model", "model.layers", "mine")}
    first, second = (load_function(written(word, word)[0]) for word in "ab")
    assert [first(), second(), first()] == ["a1!", "b1!", "a1!"]
    assert (sys.path, Path.cwd()) == (path, folder) and not list(folder.rglob("__pycache__"))
    assert modules == {name: sys.modules.get(name) for name in modules}
