"""The lit format of the suite: a file in `programs/` with no RUN line is a case, and any other is a shell test."""

from pathlib import Path
from typing import Any

import lit.formats
import lit.Test
from cases import Shortfall, check_case


class SuiteFormat(lit.formats.ShTest):
    def execute(self, test: Any, lit_config: Any) -> Any:
        path = Path(test.getSourcePath())
        if test.path_in_suite[0] != "programs" or b"RUN:" in path.read_bytes():
            return super().execute(test, lit_config)
        try:
            check_case(path, test.config.environment)
        except Shortfall as why:
            return lit.Test.Result(lit.Test.FAIL, str(why))
        return lit.Test.Result(lit.Test.PASS)
