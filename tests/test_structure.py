"""The layers are checked by `lint-imports`; this holds the rule that it cannot express."""

from collections import Counter
from pathlib import Path

import dansf_audio


def test_no_package_folder_holds_more_than_20_modules():
    modules = Counter(path.parent for path in Path(dansf_audio.__file__).parent.rglob("*.py"))
    assert len(modules) > 1
    assert {folder.name: count for folder, count in modules.items() if count > 20} == {}
