"""The judge is worth something only if it convicts a broken service."""

from tests.faults.judge import judge
from tests.faults.rig import Rig
from tests.faults.sabotage import sabotaged
from tests.servers.processes import until


def test_the_judge_convicts_workers_without_the_repeat_filter(service):
    rig = Rig(service, seed=1, copies=1, workers=1, command=sabotaged("repeat_filter"))
    with rig.traffic:
        wrongs = until(lambda: judge(service).wrongs, "a conviction")
    assert any("doses were given of" in wrong for wrong in wrongs)


def test_the_judge_convicts_workers_without_fencing(service):
    service.variables["lease_timeout"] = 2
    rig = Rig(service, seed=1, copies=2, workers=2, command=sabotaged("fencing"))
    with rig.traffic:
        rig.resumed()
        assert judge(service).wrongs == []
        rig.freeze_owner(0)
        assert until(lambda: judge(service).wrongs, "a conviction")
