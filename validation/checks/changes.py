"""Parameters that change in place and time, and what is measured on the results."""

import math

import numpy as np
from scipy.linalg import expm

import compare
import economy
import meanfield
import particles
from compare.intervals import mean_interval
from validation.cases import Check, Finding, Keys
from validation.changing_ring import Ring, draw_changes
from validation.scenarios import decades, one_of

PROMISED, DEVIATIONS, LEAST_COVERAGE = 0.01, 4.5, 0.9
METHODS: dict[str, Keys] = {
    "fast": {},
    "exact": {"particles.method": "exact"},
    "range": {"economy.sensing_range": 0.6},
}


def _relative(values: np.ndarray, reference: np.ndarray) -> float:
    return float(np.linalg.norm(values - reference) / np.linalg.norm(reference))


def field(random: np.random.Generator) -> Finding:
    """The last frame, its mean wage and its hires."""
    keys = draw_changes(random, one_of(random, "box", "range"))
    result, ring = meanfield.solve(economy.load("paper", keys)), Ring(keys, 32)
    (l, n), seen = ring.solve(), compare.observe(result).isel(time=-1)
    _, w, hires = ring.equations(keys["run.t_end"])(np.append(l, n))
    errors = [
        _relative(result.l[-1].to_numpy(), ring.by_box(l)),
        _relative(result.n[-1].to_numpy(), ring.by_box(n)),
        _relative(seen.hires.to_numpy(), ring.by_box(hires)),
        _relative(seen.mean_wage.to_numpy(), w @ l / l.sum()),
    ]
    return Finding(keys, max(errors) / PROMISED, bool(economy.notes_of(result)), f"{errors}")


def many_particles(random: np.random.Generator) -> Finding:
    """The mean of the replicas, at a scale where the finite-size correction is small."""
    method = one_of(random, *METHODS)
    keys = draw_changes(random, "range" if method == "range" else "box")
    keys |= {"particles.scale": 1000, "particles.replicas": 8}
    if method == "exact":
        keys |= METHODS[method] | {"particles.scale": 30, "particles.replicas": 48}
    result, ring = particles.simulate(economy.load("paper", keys), threads=1), Ring(keys, 16)
    ends = np.stack([result.l[:, -1], result.n[:, -1]], axis=1)
    reference, noise = ring.by_box(ring.solve()), ends.std(axis=0, ddof=1) / math.sqrt(len(ends))
    allowed = PROMISED + 3 * float(np.linalg.norm(noise) / np.linalg.norm(reference))
    error = _relative(ends.mean(axis=0), reference)
    return Finding(keys, error / allowed, False, f"{method}: {error:.2g} of {allowed:.2g}")


def steady(random: np.random.Generator) -> Finding:
    """Without a force, the reference has the same grid. So its rate must vanish at the state."""
    keys = draw_changes(random, one_of(random, "box", "range"))
    keys |= {"economy.q": 0, "run.t_end": 200, "run.save_every": 50}
    keys["change.table"]["table"].pop("q", None)
    keys["change.table"]["table"]["alpha"] = random.uniform(0.3, 3, keys["space.boxes"]).tolist()
    scenario = economy.load("paper", keys | {"economy.potential": 0})
    state = compare.stationary_state(meanfield.solve(scenario, check_grid=False))
    evaluate, u = Ring(keys, 8, mobility=0).equations(200), state.cells.ravel()
    columns = [evaluate(u + step)[0] - evaluate(u - step)[0] for step in 1e-6 * np.eye(u.size)]
    rates = np.linalg.eigvals(np.array(columns).T / 2e-6)
    leading = np.delete(rates, abs(rates).argmin()).real.max()  # 0 is for the number of agents
    residual = abs(evaluate(u)[0]).max() / evaluate(u)[2].max()
    errors = residual / 1e-3, abs(state.growth_rate / leading - 1) / PROMISED
    return Finding(keys, max(errors), False, f"{residual:.1g}; {state.growth_rate} and {leading}")


def flows(random: np.random.Generator) -> Finding:
    """The change in employment after the last change, against ∫ (hires − separations) dt."""
    kind = one_of(random, "box", "point", "range", "particles", "particles, range")
    keys = draw_changes(random, "range" if "range" in kind else "box") | {"run.save_every": 0.01}
    keys |= {"start.kind": "wave", "start.amplitude": 0.3}
    if "particles" in kind:
        keys |= {"particles.scale": 500, "particles.replicas": 24}
        keys |= {"particles.scale": 30, "particles.positions": "all"} if "range" in kind else {}
        result = particles.simulate(economy.load("paper", keys), threads=1)
    else:
        scenario = economy.load(
            "paper", keys | {"meanfield.sensing": "point"} if kind == "point" else keys
        )
        result = meanfield.solve(scenario, check_grid=False).expand_dims(replica=[0])
    result = result.sel(time=slice(keys["change.roads"]["at"], None))
    seen, gained = compare.observe(result), (result.l[:, -1] - result.l[:, 0]).sum("x")
    hires = float(seen.hires.sum("x").integrate("time").mean())
    gaps = ((seen.hires - seen.separations).sum("x").integrate("time") - gained) / hires
    noise = DEVIATIONS * float(gaps.std(ddof=1)) / math.sqrt(gaps.size) if gaps.size > 1 else 0
    gap = float(gaps.mean())
    return Finding(keys, abs(gap) / (3e-4 + noise), False, f"{kind}: {gap:.2g}, noise {noise:.2g}")


def spells(random: np.random.Generator) -> Finding:
    """With constant rates and no force: E[T] = 1/k+, E[T²] = 2/k+², and E[r²] = 2 D/k+ by axis."""
    hiring, size = decades(random, 0.01, 100), decades(random, 0.1, 10)
    boxes, D = one_of(random, [3], [2, 3]), hiring * size**2 * decades(random, 0.003, 3)
    keys: Keys = {"economy.hiring": hiring, "economy.firing": hiring * decades(random, 0.2, 5)}
    keys |= {
        "economy.potential": 0,
        "economy.diffusion": D,
        "run.seed": int(random.integers(2**31)),
    }
    keys |= {"space.boxes": boxes, "space.box_size": size, "start.density": 20 / size ** len(boxes)}
    keys |= {"run.t_end": 1000 / hiring, "run.save_every": 100 / hiring, "particles.tracked": 50}
    keys |= METHODS[method := one_of(random, *METHODS)]
    keys |= {"economy.sensing_range": size} if method == "range" else {}
    table = compare.spells(particles.simulate(economy.load("paper", keys), threads=1))
    table = table[table.start < 970 / hiring]
    T, squares = table.duration * hiring, table.distance**2 * hiring / (2 * D * len(boxes))
    ratios = [mean_interval(values) for values in (T, T**2 / 2, squares)]
    errors = [abs(mean - 1) / (DEVIATIONS * (high - mean) / 1.96) for mean, _, high in ratios]
    return Finding(keys, max(errors), False, f"{method}: {[round(r.value, 3) for r in ratios]}")


def coverage(random: np.random.Generator) -> Finding:
    """Independent agents who stay in place: the true effect follows from a two-state chain."""
    before, after, firing = (decades(random, 0.3, 3) for _ in range(3))
    keys: Keys = {"economy.hiring": "k", "economy.parameters.k": before, "economy.firing": firing}
    keys |= {"economy.potential": 0, "economy.diffusion": 0, "start.kind": "uniform"}
    keys |= {"economy.production": "l", "reading.empty_box": "plateau"}  # so that all is linear
    keys |= {"space.boxes": 4, "start.density": 2 * int(random.integers(1, 30))}
    keys |= {"change.a": {"at": 1.5, "where": "x < 2", "parameters": {"k": after}}}
    keys |= {"run.t_end": 60, "run.save_every": 1, "particles.replicas": one_of(random, 3, 8, 24)}

    def share(hiring: float, t: float) -> float:
        early, late = (np.array([[-firing, k], [firing, -k]]) for k in (before, hiring))
        return float((expm(late * (t - 1.5)) @ expm(early * 1.5) @ [0.5, 0.5])[0])

    truth, hits = np.array([share(after, t) - share(before, t) for t in range(2, 61)]), []
    false_alarms = 0
    for seed in random.integers(2**31, size=6).tolist():
        effect = compare.effect(economy.load("paper", keys | {"run.seed": seed}), threads=1)
        _, low, high = effect.by_time.employed_share.sel(solver="particles", area="inside")[2:].T
        hits.append((low <= truth) & (truth <= high))
        false_alarms += effect.verdict == "differ"
    if false_alarms > 1:
        return Finding(keys, math.inf, False, f"{false_alarms} of 6 verdicts were differ.")
    covered = float(np.mean(hits))
    return Finding(keys, (1 - covered) / (1 - LEAST_COVERAGE), False, f"{covered:.3f} covered")


CHECKS = {
    "changes": Check(field, cases=40, quick_cases=4),
    "changes-particles": Check(many_particles, cases=24, quick_cases=3),
    "changes-steady": Check(steady, cases=20, quick_cases=2),
    "flows": Check(flows, cases=30, quick_cases=4),
    "spells": Check(spells, cases=36, quick_cases=4),
    "effect": Check(coverage, cases=12, quick_cases=1),
}
