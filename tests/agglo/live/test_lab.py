import re
import shlex
import subprocess
import sys

import pytest
from playwright.sync_api import expect

import compare
import economy
from agglo.live import entry
from agglo.live.controls import CONTROLS, PRESETS
from agglo.live.session import LabSession


def test_the_density_is_placed_on_the_curve_of_the_theory(tmp_path):
    scenario = economy.load("paper", {"space.boxes": 4, "economy.a1": 0.1, "start.density": 7.3})
    session = LabSession(scenario, tmp_path)
    changes = {"start.density": 19, "economy.diffusion": 0.3}
    actions = [{"do": "set", "key": key, "value": value} for key, value in changes.items()]
    reply, _ = session.answer({"actions": actions})
    (state,) = compare.uniform_states(economy.load(scenario, changes))
    assert 7.3 in reply["settings"]["choices"]["start.density"]
    diffusion = reply["settings"]["diffusion"]
    bands = compare.negative_bands(economy.load(scenario, changes), "paper")
    assert diffusion["bands"] == [list(band.density) for band in bands] != []
    here = {name: found["here"] for name, found in diffusion["coefficients"].items()}
    assert here == {"paper": [state.d_eff_paper], "consistent": [state.d_eff_consistent]}
    assert [event["do"] for event in reply["events"]] == ["reset", "mark"]


def test_whatever_goes_wrong_is_a_message(tmp_path):
    (tmp_path / "file").touch()
    session = LabSession(economy.load("paper", {"space.boxes": 4}), tmp_path / "file")
    for action in ({"do": "save"}, {"do": "fly"}, {"do": "set", "key": "economy.q", "value": "x"}):
        failure = session.answer({"actions": [action]})[0]["failure"]
        assert failure.startswith("That was not done.")
    session.run.change("economy.q", 1e5)
    reply = session.answer({"plays": True})[0]
    assert (reply["stops"], "lower q" in reply["failure"]) == (True, True)
    session.answer({"actions": [{"do": "set", "key": "economy.q", "value": 1}]})
    assert "failure" not in session.answer({"plays": True})[0]


def act(session, **settings):
    keys = {control.name: key for key, control in CONTROLS.items()}
    actions = [{"do": "set", "key": keys[name], "value": v} for name, v in settings.items()]
    return session.answer({"actions": actions})[0]


def test_messages_name_the_controls_and_no_key(tmp_path):
    session = LabSession(economy.load("paper"), tmp_path)
    said = act(session, range=0.25, q=8, density=18)["notes"]
    while "failure" not in (reply := session.answer({"plays": True})[0]):
        assert session.run.t < 50
    said += [reply["failure"], *act(session, range=0.1)["notes"]]
    said += [act(session, **bad)["failure"] for bad in ({"scale": 1e4}, {"D": -1}, {"scale": 2.5})]
    assert not re.search(r"[a-z]\.[a-z]|_", " ".join(said))
    assert max(map(len, said)) < 170
    assert "lower q or raise the sensing range" in reply["failure"]


def test_every_preset_without_changes_can_be_chosen(tmp_path):
    assert set(PRESETS) == {name for name in economy.PRESETS if not economy.load(name).change}
    session = LabSession(economy.load("paper", {"space.boxes": 4}), tmp_path)
    for name in [*PRESETS, ""]:
        reply, _ = session.answer({"actions": [{"do": "preset", "value": name}]})
        assert (reply["settings"]["preset"], "failure" in reply) == (name, False)
        assert any("fitted" in note for note in reply["notes"]) == (name == "paper-fitted")
    assert reply["particles"] == 20


def test_an_address_is_applied_in_any_order_and_the_chart_follows_the_left_half(tmp_path):
    session = LabSession(economy.load("paper"), tmp_path)
    address = {"preset": "agreement", "density": "30", "scale": "10", "minimum_wage": "0,6"}
    reply, _ = session.answer({"actions": [{"do": "open", "value": address | {"half": "1"}}]})
    assert (reply["particles"], reply["events"][0]["message"]) == (30_000, "")
    shown = reply["settings"]["diffusion"]["coefficients"], reply["settings"]["otherHalf"]
    for half, wage in zip(shown, (0.6, 0.1), strict=True):
        keys = {"start.density": 30, "economy.minimum_wage": wage, "space.boxes": 3}
        (state,) = compare.uniform_states(economy.load("paper", keys))
        assert half["paper"]["here"] == [state.d_eff_paper]
    reply, _ = session.answer({"actions": [{"do": "open", "value": {"preset": "centers", "q": 0}}]})
    assert ("Did you mean centres?" in reply["failure"], session.run.value("economy.q")) == (
        True,
        1,
    )


def test_the_command_of_each_save_runs_twice_and_gives_a_verdict(agglo, tmp_path):
    keys = {"space.boxes": 4, "run.t_end": 50, "economy.q": 0}
    session = LabSession(economy.load("paper", keys), "my lab")
    act(session, density=18)
    for _ in range(2):
        message = session.answer({"actions": [{"do": "save"}]})[0]["events"][0]["message"]
        words = shlex.split(message[message.index("agglo compare") :])[1:]
        for done in (agglo(*words, "--no-explain"), agglo(*words, "--no-explain")):
            assert (done.exit_code, "no effect" in done.stderr) == (0, False)
    assert "Verdict: differ" in done.stdout
    assert economy.load("my lab/save-02/scenario.toml").start.density == 18


@pytest.mark.slow
def test_the_address_keeps_the_settings(served):
    page = served("lab")
    expect(page.locator(".clock")).to_contain_text("t = ", timeout=120_000)
    page.get_by_label("preset").select_option("centres")
    expect(page.get_by_label("density", exact=True)).to_have_attribute("aria-valuetext", "18")
    page.get_by_label("minimum wage", exact=True).press("End")
    page.get_by_label("left half").check()
    expect(page).to_have_url(re.compile(r"#preset=centres&minimum_wage=1&half=1$"))
    page.reload()
    wage = page.get_by_label("minimum wage", exact=True)
    expect(wage).to_have_attribute("aria-valuetext", "1", timeout=60_000)
    expect(page.get_by_label("left half")).to_be_checked()
    page.evaluate("location.hash = 'D=0,025&speed=10&colour=red'")
    expect(page.get_by_label("D", exact=True)).to_have_attribute("aria-valuetext", "0.025")
    expect(page.get_by_label("preset")).to_have_value("paper")
    expect(page.locator(".message")).to_contain_text("but not colour")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="kills a process")
def test_the_page_says_when_the_lab_has_stopped(browser, tmp_path):
    command = [sys.executable, "-m", "agglo", "lab", "--no-browser"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            (page := browser.new_page()).goto(re.search(r"http\S+", server.stdout.readline())[0])
            expect(page.locator(".clock")).to_contain_text("t = ", timeout=120_000)
        finally:
            server.kill()
    expect(page.locator(".waiting")).to_contain_text("The lab has stopped", timeout=20_000)
    page.close()


def test_a_missing_extra_is_explained(agglo, monkeypatch):
    monkeypatch.setattr(entry, "find_spec", lambda name: None)
    refused = agglo("lab")
    assert (refused.exit_code, 'pip install ".[lab]"' in refused.stderr) == (2, True)


@pytest.mark.slow
def test_the_page_runs_answers_refuses_and_saves(served, tmp_path):
    page = served("lab", "-o", "<i>x")
    clock, message = page.locator(".clock"), page.locator(".message")
    expect(clock).to_have_text(re.compile(r"t = [1-9]\d"), timeout=120_000)
    page.get_by_role("button", name="Pause").press("Enter")
    page.get_by_label("D", exact=True).press("End")
    expect(page.locator(".here")).to_contain_text("D_eff is 4,")
    paused = clock.inner_text()
    assert paused != "t = 0"
    page.get_by_role("button", name="Restart the mean field").click()
    expect(page.locator(".share").first).to_have_text(page.locator(".share").last.inner_text())
    page.get_by_role("button", name="Save").click()
    expect(message).to_contain_text("<i>x")
    assert clock.inner_text() == paused
    assert economy.load(tmp_path / "<i>x" / "save-01" / "scenario.toml").economy.diffusion == 3
    page.get_by_label("scale", exact=True).press("End")
    expect(message).to_contain_text("too many to run live")
    expect(page.get_by_label("scale", exact=True)).to_have_value("0")
    page.get_by_label("density", exact=True).press("End")
    expect(page.locator(".count")).to_have_text("all 4,000")
    expect(clock).to_have_text("t = 0")
    page.get_by_role("button", name="Play").click()
    expect(clock).not_to_have_text("t = 0")
    page.get_by_role("button", name="Pause").click()
    page.get_by_role("button", name="Reset").click()
    expect(clock).to_have_text("t = 0")
