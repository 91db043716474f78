import sys
from pathlib import Path

import pytest
from launching import command


@pytest.mark.slow
def test_the_pytest_mpi_tests_pass_on_three_ranks(tmp_path):
    program = (sys.executable, "-m", "mpi4py", "-m", "pytest")
    options = ("--with-mpi", "-x", "-q", "-p", "no:cacheprovider")
    done = command(Path(__file__).with_name("ranks"), *options, program=program, ranks=3, timeout=280)
    assert done.out.count(" passed") == 3 and "skipped" not in done.out
