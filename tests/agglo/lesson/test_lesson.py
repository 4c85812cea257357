"""The lesson: what it says is true, and it works in a real browser."""

import re
import socket
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from agglo.commands import lesson as command
from agglo.lesson import handout, steps, views
from agglo.lesson.exercises import exercises
from compare.krugman.migrant import one_migrant
from economy import IncomeModel


def numbers(view, value):
    return [float(n.replace(",", "")) for n in re.findall(r"\d+(?:[.,]\d+)?", view(value).caption)]


def test_one_migrant_spends_her_time_canonically():
    wages = 1 + 0.5 * np.cos(2 * np.pi * np.arange(12) / 12)
    model = IncomeModel(wages, gamma=2, diffusion=0.5)
    found = sum(one_migrant(model, seed)[["spent", "canonical"]] for seed in range(6)) / 6
    assert found.canonical.values == pytest.approx(wages**2 / (wages**2).sum())
    assert abs(found.spent - found.canonical).max() < 0.025
    assert abs(found.spent - wages / 12).max() > 0.025


def test_the_answers_are_borne_out():
    for view in (views.abundant, views.fast):  # slower, with the same winner
        assert 50 < numbers(view, 0.03)[-2] < numbers(view, 0.03)[-1]
    assert numbers(views.income, 0.9)[-2] < 90
    waits = np.diff([numbers(views.law, p)[-1] for p in (3, 4, 5)])
    assert waits == pytest.approx(np.log(10) * 1.2 / 0.3, abs=1)
    assert numbers(views.coexistence, 2)[-3:] == [100, 0, 0]
    assert views.ring(0.05).caption.endswith("one city.")
    assert views.ring(0.4).caption.endswith("four cities.")
    assert 100 < numbers(views.noise, 100)[1] < 1000


def test_the_worked_answers():
    answers = (found.answer for found in exercises())
    selection, coexistence, lock_in, blocked, break_point, lifetime = answers
    weights = np.exp([5, 6, 7.5])
    assert selection.count(", ".join(f"{w:.4f}" for w in weights / weights.sum())) == 2
    assert coexistence.count("0.2703, 0.3243, 0.4054") == 2
    assert re.findall(r"\*\*(.*?)\*\*", lock_in) == ["2.25"]
    assert re.findall(r"\d+%", lock_in) == ["0%", "100%"]
    assert f"**{7**0.25:.4f}**" in break_point
    assert re.findall(r"\*\*(\S+),", blocked) == ["1.0000", "0.2915"]
    estimate, exact = map(float, re.findall(r"(\d+\.\d) million", lifetime))
    assert float(re.search(r"(\d+)% too high", lifetime)[1]) / 100 == pytest.approx(
        estimate / exact - 1, abs=0.02
    )
    assert "^" not in views.noise(1000).caption


def test_the_checked_answers_are_the_worked_ones_and_no_mistake_passes_for_them():
    parts = [part for exercise in exercises() for part in exercise.parts]
    said = [part.choices[part.right] if part.choices else part.right for part in parts]
    numbers = [1 / (1 + np.exp(-1.5) + np.exp(-2.5)), 1.5 / 3.7, 2.25, 7**0.25, 9.2]
    assert [x for x in said if not isinstance(x, str)] == pytest.approx(numbers, rel=0.005)
    words = ["region 1", "regions 1 and 3", "at no transport cost, however high"]
    assert [x for x in said if isinstance(x, str)] == words
    for part in parts:
        assert all(abs(x - part.right) > 2 * part.tolerance * part.right for x, _ in part.mistakes)


@pytest.mark.slow
def test_the_handout_works_offline_with_its_formulas_typeset(agglo, open_page, monkeypatch):
    two_values = tuple(replace(step, values=(step.first, step.values[2])) for step in steps.STEPS)
    for module in (steps, handout):
        monkeypatch.setattr(module, "STEPS", two_values)
    assert agglo("lesson", "--handout", "lesson.html", "-q").exit_code == 0
    page = open_page(Path("lesson.html").resolve().as_uri())
    page.click("#open")
    assert not re.search(r"[$\\*]", page.inner_text("body"))
    assert page.locator(".math").count() > 80
    assert page.locator("img").evaluate_all("all => all.every(i => i.naturalWidth > 0)")
    assert "0.2703, 0.3243, 0.4054" in page.inner_text("#exercises")
    step = page.locator(".step").nth(3)
    step.locator("input").press("End")
    expect(step.locator("figure:visible")).to_have_text(views.income(0.75).caption)
    expect(step.locator("input")).to_have_attribute("aria-valuetext", "0.75")
    assert views.income(0.75).caption in step.locator("img.plot:visible").get_attribute("alt")
    check_answers(page)


def check_answers(page):
    form = page.locator(".question").nth(1)
    for given, words in {
        "0,405": "Right.",
        " 40.5 %": "Right.",
        "15/37": "Right.",
        ".41": "Right.",
        "≈ 0.637^2": "Right.",
        "9,200,000": "Find γ",
        "0.405 times": "Right.",
        "0.42": "Close.",
        "40.5": "add the sign %",
        "1": "needs γ = 1",
        "0.9": "Find γ",
        "0,4,1": "cannot be read",
        "": "Enter a number",
    }.items():
        form.get_by_role("textbox").fill(given)
        form.get_by_role("textbox").press("Enter")
        expect(form.locator(".verdict")).to_contain_text(words)
    form = page.locator(".question").nth(3)
    for label, words in {
        None: "Choose an answer",
        "region 3": "delays",
        "region 1": "Right.",
    }.items():
        if label:
            form.get_by_label(label, exact=True).check()
        form.get_by_role("button").click()
        expect(form.locator(".verdict")).to_contain_text(words)


@pytest.mark.slow
def test_the_notebook_loads_and_a_slider_changes_a_result(served):
    page = served("lesson")
    page.get_by_text("Worked answer").first.wait_for(timeout=120_000)
    expect(page.get_by_role("slider")).to_have_count(len(steps.STEPS))
    expect(page.locator("img.plot")).to_have_count(len(steps.STEPS))
    assert page.locator(".katex").count() > 60
    assert page.locator(".katex-error").count() == 0
    page.get_by_role("slider").nth(6).press("End")
    expect(page.locator(".caption").nth(6)).to_contain_text("100.0%, 0.0%, 0.0%", timeout=60_000)
    expect(page.get_by_role("slider").nth(6)).to_have_attribute("aria-valuetext", "2")
    check_answers(page)


def test_a_missing_marimo_and_a_port_in_use_are_explained(agglo, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = agglo("lesson", "--port", str(taken.getsockname()[1]))
    assert (refused.exit_code, "cannot be used" in refused.stderr) == (2, True)
    monkeypatch.setattr(command, "find_spec", lambda name: None)
    refused = agglo("lesson")
    assert (refused.exit_code, 'pip install ".[lesson]"' in refused.stderr) == (2, True)
