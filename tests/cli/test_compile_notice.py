from processes import running

NOTICE = "Compiling to machine code"
SWEEP = ["sweep", "--engine", "inline", "--set", "repetitions=1", "--set", 'algorithms=["vnl"]']


def test_a_first_sweep_says_once_that_it_compiles_and_a_second_says_nothing(tmp_path):
    def notices():
        with running(*SWEEP, cwd=tmp_path, variables={"NUMBA_CACHE_DIR": str(tmp_path / "cache")}) as process:
            _, errors = process.communicate()
        assert process.returncode == 0, errors
        return errors.count(NOTICE)

    assert [notices(), notices()] == [1, 0]
