"""The key of a result covers the code that it depends on, and no more."""

import json
import subprocess
import sys
from pathlib import Path

import longhippo
from longhippo import interfaces
from longhippo.interfaces.keys import person_code_digest, source_files

PACKAGE = Path(longhippo.__file__).parent
STAGES = {name: PACKAGE / "interfaces" / f"{module}.py" for name, module in interfaces.STAGE_MODULES.items()}


def covered(*roots):
    return {path.relative_to(PACKAGE).as_posix() for path in source_files(*roots)}


def test_all_code_that_the_stages_load_is_covered():
    script = (
        "import sys; from longhippo import interfaces;"
        "[getattr(interfaces, n) for n in interfaces.STAGE_MODULES];"
        "print(*(m.__file__ for n, m in sys.modules.items() if n.startswith('longhippo.')), sep='\\n')"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    modules = {Path(path).relative_to(PACKAGE).as_posix() for path in loaded if "__init__" not in path}
    assert len(modules) > 100
    assert modules | {"results/report/templates/person.html", "registration/deformable.cl"} <= covered(
        *STAGES.values()
    )


def test_the_group_level_and_the_tools_rerun_nobody_and_the_page_does_not_rerun_n4():
    everything = covered(PACKAGE / "workflows/participant.py", *STAGES.values())
    apart = ("group/", "tools/", "cli/", "simulate/", "results/review/", "workflows/running/")
    assert [name for name in everything if name.startswith(apart)] == []
    assert [name for name in covered(STAGES["Prepare"]) if name.startswith(("results/", "dbm/"))] == []


def test_the_provenance_records_the_digest(real_output):
    record = json.loads((real_output / "sub-1018/sub-1018_provenance.json").read_text())
    assert record["code_digest"] == person_code_digest()
    assert record["facts"] == ["no_skull"]
