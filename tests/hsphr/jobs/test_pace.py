from hsphr.jobs.pace import Pace


def said(stated_s, seconds_and_totals, tiles=1):
    now, lines = [0.0], []
    pace = Pace(stated_s, lines.append, lambda: now[0])
    for later_tiles in reversed(range(tiles)):
        for done, (seconds, total) in enumerate(seconds_and_totals, 1):
            now[0] += seconds
            pace.step(done, total, later_tiles)
    return lines


def test_a_job_that_keeps_its_time_says_nothing_even_if_it_first_compiles():
    assert said(40, [(20, 20)] + [(2, 20)] * 19) == []
    assert said(120, [(2, 20)] * 20, tiles=3) == []


def test_a_fit_that_needs_more_steps_states_its_time_again_once():
    [line] = said(20, [(1, 20)] * 14 + [(1, 110)] * 96)
    assert "about 95 s more" in line


def test_a_slow_machine_is_noticed_in_the_first_tile():
    [line] = said(60, [(3, 20)] * 20, tiles=3)
    assert "about 3 min more" in line
