"""Failovers under three real Sentinels, through crashes and partitions. In every schedule no
acknowledged job may be lost, and writes must go on.

A schedule mostly waits for Sentinel's timers, so each test runs several at once. To run only some,
set SCHEDULE to a part of their names."""
import os
import traceback
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.harness import increment
from support.partitions import SENTINELS, Team, ask, eventually


def check_that_a_rejoins(team):
    team.await_info("A", "in_sync", 1)
    team.check_primary()
    assert not team.rescue_files("A")


# Partitions


def the_primary_is_cut_off(team):
    team.form()
    team.network.cut("A", "B", SENTINELS)
    team.await_failover()
    team.await_refusal("A")
    assert team.check_primary() == "B"
    team.network.heal()
    check_that_a_rejoins(team)


def the_primary_is_cut_off_by_resets(team):
    """To the primary, its replica's address looks like that of a dead process."""
    team.form()
    team.network.change("A", "B", SENTINELS, resets=True)
    team.await_failover()
    team.await_refusal("A")
    assert "no longer in sync" not in team.servers["A"].log
    assert team.check_primary() == "B"
    team.network.heal()
    check_that_a_rejoins(team)


def only_the_sentinels_cannot_reach_the_primary(team):
    team.form()
    team.network.cut("A", SENTINELS)
    team.await_writes("A")
    team.await_failover()
    team.await_refusal("A")
    assert team.check_primary() == "B"
    team.network.heal()  # The greetings from before the failover now arrive, in a burst.
    check_that_a_rejoins(team)


def the_preferred_replica_lags_when_the_primary_dies(team):
    team.form("ABC", C="replica-priority 50")
    # Without the Sentinels, A cannot drop C however long this takes. That would be a second fault.
    team.network.cut("A", "C", SENTINELS)
    team.await_info("A", "writes_held_reason", "replica-missing")
    team.kill("A")
    team.await_failover()
    team.check_primary()


def one_replica_dies_and_the_other_falls_silent(team):
    team.form("ABC")
    team.kill("B")
    team.await_info("A", "in_sync_replicas", 1)
    team.await_writes("A")
    team.network.cut("C", "A", SENTINELS)
    team.await_info("A", "in_sync_replicas", 0)
    assert team.check_primary() == "A"
    team.network.heal()
    team.start("B")
    team.await_info("A", "in_sync_replicas", 2)
    team.check_primary()


def force_failover(team, old="A"):
    """Sentinel refuses while it knows of no fit replica, and can abandon an attempt."""
    sentinel = team.sentinels[0]
    promotions = sentinel.log.count("+promoted-slave")

    def has_promoted():
        count = sentinel.log.count
        if count("+promoted-slave") > promotions:
            return True
        # A request that arrived just after an attempt had succeeded would start another.
        if count("+try-failover") == count("-failover-abort") + count("+failover-end "):
            ask(sentinel, "SENTINEL FAILOVER jobs")

    eventually(has_promoted)
    eventually(lambda: team.primary() not in (None, old))
    team.await_refusal(old)


def sentinel_failover_comes_without_a_pause_and_then_again(team):
    """The second comes sooner than Sentinel would have demoted A."""
    team.form()
    force_failover(team)
    assert team.check_primary() == "B"
    force_failover(team, "B")
    assert team.check_primary() == "A"
    team.await_info("B", "in_sync", 1)
    assert not team.rescue_files("A") + team.rescue_files("B")


def sentinel_failover_comes_over_slow_links(team):
    team.form("ABC")
    team.network.change("A", "B", "C", delay=0.2)
    team.network.change("A", SENTINELS, delay=1)
    team.await_writes("A", 2)
    force_failover(team)
    team.check_primary()


# Restarts


def the_replica_comes_back_empty_while_the_primary_is_down(team):
    team.form()
    team.kill("A"), team.kill("B")
    team.erase("B"), team.start("B")
    team.await_info("B", "sentinels", 3)
    team.allow_failover()
    eventually(lambda: team.sentinels_have_logged("-failover-abort-no-good-slave"))
    assert (team.info("B", "role"), team.info("B", "slave_priority")) == ("slave", 0)
    team.allow_failover(False)
    team.start("A")
    team.check_primary()


def the_primary_restarts_while_another_is_promoted(team):
    team.form()
    team.kill("A")
    team.network.cut("A", "B", SENTINELS)
    team.allow_failover()
    eventually(lambda: team.sentinels_have_logged("+selected-slave"))
    team.start("A")
    assert team.info("A", "writes_held_reason") == "restarted"
    team.await_failover()
    team.await_refusal("A")
    assert team.check_primary() == "B"


def the_primary_comes_back_empty_at_once(team):
    team.form()
    # An empty server listens for a team for only 1.5 s, and a busy machine can make B miss that.
    team.spared.add("A")
    team.kill("A"), team.erase("A"), team.start("A")
    team.await_info("A", "writes_held_reason", "lost-data")
    team.spared.clear()
    team.check_jobs("B")
    team.await_failover()
    assert team.check_primary() == "B"
    team.await_info("A", "in_sync", 1)


def the_primary_comes_back_empty_after_the_failover(team):
    def hears_of_the_failover():
        """A busy machine can make the Sentinels miss the time for which an empty server listens."""
        team.erase("A"), team.start("A")
        eventually(lambda: team.info("A", "sentinels"))
        return team.info("A", "writes_held_reason") == "restarted" or team.kill("A")

    team.form()
    team.spared.add("A")
    team.kill("A")
    team.await_failover()
    team.check_primary()
    eventually(hears_of_the_failover)
    team.spared.clear()
    check_that_a_rejoins(team)


def the_primary_restarts_without_its_last_writes(team):
    team.form()
    file = increment(team.servers["A"])
    size = file.stat().st_size
    team.await_writes("A")
    team.kill("A")
    os.truncate(file, size)
    team.start("A")
    team.await_info("A", "writes_held_reason", "lost-data")
    team.await_failover()
    assert team.check_primary() == "B"
    check_that_a_rejoins(team)


def the_primary_restarts_with_all_its_writes(team):
    team.form()
    team.kill("A"), team.start("A")
    assert team.check_primary() == "A"
    team.await_info("A", "in_sync_replicas", 1)
    team.await_info("B", "in_sync", 1)
    assert "lost data" not in team.servers["A"].log
    assert not team.rescue_files("B")


# Changes of the Sentinels


def every_sentinel_is_lost(team):
    team.form()
    while team.sentinels:
        team.kill_oldest_sentinel()
    team.await_writes("A", 200)  # That takes twice as long as a silent Sentinel counts as present.
    assert "Writes are refused" not in team.servers["A"].log
    team.check_jobs("A"), team.check_jobs("B")


def the_sentinels_are_replaced_and_then_the_replica_falls_silent(team):
    """Three Sentinels would be no majority if the primary still counted all six."""
    team.form()
    for _ in range(3):
        team.kill_oldest_sentinel()
        newest = team.add_sentinel()
        eventually(lambda: len(ask(newest, "SENTINEL SENTINELS jobs")) >= 2)
        team.await_writes("A")
    team.await_info("A", "sentinels", 3)
    team.network.cut("B", "A", SENTINELS)
    team.await_info("A", "in_sync_replicas", 0)
    assert team.check_primary() == "A"


GROUPS = {
    "partitions": [
        the_primary_is_cut_off,
        the_primary_is_cut_off_by_resets,
        only_the_sentinels_cannot_reach_the_primary,
        the_preferred_replica_lags_when_the_primary_dies,
        one_replica_dies_and_the_other_falls_silent,
        sentinel_failover_comes_without_a_pause_and_then_again,
        sentinel_failover_comes_over_slow_links,
        the_sentinels_are_replaced_and_then_the_replica_falls_silent,
    ],
    "crashes": [
        the_replica_comes_back_empty_while_the_primary_is_down,
        the_primary_restarts_while_another_is_promoted,
        the_primary_comes_back_empty_at_once,
        the_primary_comes_back_empty_after_the_failover,
        the_primary_restarts_without_its_last_writes,
        the_primary_restarts_with_all_its_writes,
        every_sentinel_is_lost,
    ],
}


def run(schedule, folder):
    """Return the report of a failure, or None."""
    folder.mkdir()
    team = Team(folder)
    try:
        try:
            schedule(team)
        finally:
            team.disband()
    except Exception:
        return f"=== {schedule.__name__}\n{traceback.format_exc()}{team.recent_logs()}"


@pytest.mark.slow
@pytest.mark.parametrize("group", GROUPS)
def test_no_acknowledged_job_is_lost(group, tmp_path):
    chosen = [each for each in GROUPS[group] if os.environ.get("SCHEDULE", "") in each.__name__]
    if not chosen:
        pytest.skip("SCHEDULE names none of these")
    with ThreadPoolExecutor(len(chosen)) as pool:
        reports = list(pool.map(lambda each: run(each, tmp_path / each.__name__), chosen))
    if any(reports):
        pytest.fail("\n".join(filter(None, reports)), pytrace=False)
