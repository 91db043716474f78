"""What belongs to someone else stays theirs: a file's owner, and a CSV file that only looks like a table of setups."""

import os
import stat

import pytest

import hmfmpi
from hmfmpi.results.destination import checked_table_path


@pytest.mark.skipif(os.geteuid() != 0, reason="only root may give a file away")
def test_a_file_that_root_replaces_keeps_its_owner(tmp_path):
    path = tmp_path / "theirs.h5"
    hmfmpi.Simulation(([0, 1], [1, -1])).save(path)
    os.chown(path, 1, 2)
    path.chmod(0o640)
    hmfmpi.Simulation(([0, 1, 2], [1, -1, 0])).save(path)
    found = path.stat()
    assert (found.st_uid, found.st_gid, stat.S_IMODE(found.st_mode)) == (1, 2, 0o640)
    assert hmfmpi.Simulation.load(path).particles == 3


@pytest.mark.parametrize("text", ["campaign,notes\nout,rerun\n", "campaign,name,method\nout,first,drift\n"])
def test_a_users_own_list_of_campaigns_is_not_replaced(tmp_path, text):
    path = tmp_path / "mine.csv"
    path.write_text(text)
    with pytest.raises(hmfmpi.InputError, match="not a table of setups"):
        checked_table_path(path)
