"""The lit format of the suite.

A file in `programs/` with no RUN line is a case, and any other is a shell test. The README, the pages of `docs/` and
the programs of `examples/` are tests too, and are listed under `manual/`.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lit.formats
import lit.Test
from cases import Shortfall, check_case
from manual import check_page

ROOT = Path(__file__).resolve().parents[2]


class SuiteFormat(lit.formats.ShTest):
    def getTestsInDirectory(self, suite: Any, path: tuple[str, ...], lit_config: Any, config: Any) -> Iterator[Any]:  # noqa: N802
        yield from super().getTestsInDirectory(suite, path, lit_config, config)
        if path == ("manual",):
            for file in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*.tes"))]:
                yield lit.Test.Test(suite, (*path, file.name), config, file_path=str(file))

    def execute(self, test: Any, lit_config: Any) -> Any:
        path = Path(test.getFilePath())
        try:
            if path.suffix == ".md":
                check_page(path, ROOT / "examples", test.config.environment)
            elif test.path_in_suite[0] in ("programs", "manual") and b"RUN:" not in path.read_bytes():
                check_case(path, test.config.environment)
            else:
                return super().execute(test, lit_config)
        except Shortfall as why:
            return lit.Test.Result(lit.Test.FAIL, str(why))
        return lit.Test.Result(lit.Test.PASS)
