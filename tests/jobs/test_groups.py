"""A model repeated over groups, against the model alone, closed forms, NumPy and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg

from calib.base import bundled
from calib.base.errors import InputError
from calib.models.reproduction.perron import leading_eigenvalue, leading_vector
from calib.simulators.compiled import CompiledSimulator, Solver
from calib.simulators.ode.integration import Equations
from tests.builders import builtin, job_from, write
from tests.inference.test_gradient import DATA, assert_right, observing, problem_of

AGES = ["0-4", "5-14", "15-64", "65+"]
PEOPLE = np.array([3e4, 6e4, 32e4, 9e4])
CONTACTS = np.array([[2, 1.4, 5, 0.3], [0.7, 8, 6, 0.3], [0.45, 1.1, 9, 0.7], [0.1, 0.2, 2.5, 1.6]])
EXACT, TIMES = Solver(tolerance=1e-10), np.array([5.0, 20, 60])
LONG = pd.concat(dict.fromkeys(AGES, DATA), names=["age"]).reset_index("age")
TABLE, MEETING = 'table = "people.csv"\n', 'table = "people.csv"\ncontacts = "contacts.csv"\n'


@pytest.fixture(autouse=True)
def _files(_work_in_an_empty_folder):
    pd.DataFrame({"age": AGES, "N": PEOPLE}).to_csv("people.csv", index=False)
    matrix("contacts.csv", CONTACTS)


def matrix(name, values, labels=AGES):
    pd.DataFrame(values, labels, labels).to_csv(name)


def text_of(groups=TABLE, more="", model="seir", observed=None):
    return f'model = "{model}"\n[groups]\n{groups}[parameters]\n{more}\n{observed or observing()}'


def solved(model, times=TIMES, solver=EXACT, **values):
    solution = CompiledSimulator(model, [], None if model.stepping == "daily" else solver).simulate(values, times)
    assert not solution.status.any()
    return {name: values[0] for name, values in solution.series.items()}


@pytest.mark.statistical
@pytest.mark.parametrize(
    "name", [name for name in bundled.files("model") if not (builtin(name).equations or builtin(name).variants)]
)
def test_identical_groups_with_proportionate_mixing_are_the_model_without_groups(name):
    alone = builtin(name)
    matrix("contacts.csv", np.full((4, 4), 0.25))
    text = text_of(
        'contacts = "contacts.csv"\n',
        f"N = {alone.parameters['N']}",
        name,
        observing(next(iter(alone.states)), "normal(1)"),
    )
    job = job_from(text, DATA)
    together = solved(job.model)
    for state, expected in solved(alone).items():
        for age in AGES:
            assert together[f"{state}[{age}]"] == pytest.approx(expected, rel=1e-7, abs=1e-7)
    plain = job_from(f'model = "{name}"\n' + observing(next(iter(alone.states)), "normal(1)"), DATA)
    found, expected = (either.quantities.reproduction(np.empty((1, 0))) for either in (job, plain))
    assert {key: values[0] for key, values in found.items()} == pytest.approx(
        {key: values[0] for key, values in expected.items()}
    )


def test_groups_of_different_sizes_with_proportionate_mixing_add_up_to_the_whole():
    matrix("contacts.csv", np.tile(PEOPLE / PEOPLE.sum(), (4, 1)))
    together = solved(job_from(text_of(MEETING, '[define]\nI0 = "N / 1e4"'), DATA).model)
    whole = solved(builtin("seir"), N=PEOPLE.sum(), I0=50)
    assert sum(together[f"I[{age}]"] for age in AGES) == pytest.approx(whole["I"], rel=1e-7)


def test_r0_is_the_eigenvalue_and_the_final_sizes_solve_their_equation():
    rng, ages = np.random.default_rng(0), [f"{low}-{low + 4}" for low in range(0, 80, 5)]
    contacts, people, weights = (
        rng.gamma(1, 0.6, (16, 16)) + 3 * np.eye(16),
        rng.uniform(2e6, 4e6, 16),
        rng.uniform(0.5, 1, 16),
    )
    pd.DataFrame({"age": ages, "N": people, "weight": weights}).to_csv("people.csv", index=False)
    matrix("contacts.csv", contacts[::-1, ::-1], [f"[{low},{low + 5})" for low in range(75, -1, -5)])
    job = job_from(text_of(MEETING, 'I0 = 0.01\n[define]\nbeta = "0.04 * weight"\n[stages]\nI = 2'), DATA)
    generation = 0.04 / 0.2 * weights[:, None] * contacts
    assert job.quantities.reproduction(np.empty((1, 0)))["R0"] == pytest.approx(
        np.linalg.eigvals(generation).real.max()
    )
    attack = np.ones(16)
    for _ in range(500):
        attack = -np.expm1(-generation @ attack)
    end = solved(job.model, np.array([2000.0]))
    assert [end[f"R[{age}]"][0] for age in ages] == pytest.approx(attack * people, rel=1e-6)
    left = {name: value[None] for name, value in end.items()}
    effective = job.quantities.generation.effective(job.model.parameters, left, np.array([2000.0]))
    assert effective == pytest.approx(np.linalg.eigvals((1 - attack[:, None]) * generation).real.max(), rel=1e-6)


def test_the_leading_eigenvalue_is_lapack_s_for_all_kinds_of_matrix():
    rng = np.random.default_rng(0)
    dense = rng.random((5, 12, 12))
    cyclic, apart = dense * np.roll(np.eye(12), 1, axis=0), dense * np.kron(np.eye(3), np.ones((4, 4)))
    for matrices in (dense, cyclic, apart, np.triu(dense), 0 * dense, dense - 0.5, dense - 9 * np.eye(12)):
        values = np.linalg.eigvals(matrices)
        assert leading_eigenvalue(matrices) == pytest.approx(values.real.max(axis=1), abs=1e-8)
        assert leading_eigenvalue(matrices, by_size=True) == pytest.approx(np.abs(values).max(axis=1), abs=1e-8)


def test_the_leading_vector_is_an_eigenvector_for_all_kinds_of_matrix():
    dense = np.random.default_rng(0).random((5, 12, 12))
    for matrices in (dense, dense * np.roll(np.eye(12), 1, axis=0), np.triu(dense), 0 * dense, dense[:, :3, :3]):
        values = leading_eigenvalue(matrices, by_size=True)
        vectors = leading_vector(matrices, values)
        assert (vectors.max(axis=1) > 0.1).all()
        assert (matrices @ vectors[..., None])[..., 0] == pytest.approx(values[:, None] * vectors, abs=1e-6)


MOVES = np.diag([0.02, 0.01, 0.005], 1) + np.diag([0.003], -3)
SCHOOL = 'scale = { "0-14 with 0-14" = "steps(t, 1, 12, holiday)", "65+" = 0.5 }\n'


@pytest.mark.statistical
@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_contacts_with_factors_and_moves_against_scipy(method):
    matrix("moves.csv", MOVES)
    job = job_from(text_of(MEETING + SCHOOL + 'moves = "moves.csv"\n', "beta = 0.05\nholiday = 0.3", "sir"), DATA)

    def rates(t, y):
        (s, i, r), factors = y.reshape(3, 4), np.ones((4, 4))
        factors[:2, :2], factors[3], factors[:, 3] = 0.3 if t >= 12 else 1, 0.5, 0.5
        new, net = 0.05 * s * ((CONTACTS * factors) @ (i / PEOPLE)), MOVES.T - np.diag(MOVES.sum(axis=1))
        return np.concatenate([net @ s - new, net @ i + new - gamma * i, net @ r + gamma * i])

    gamma, seeds = job.model.parameters["gamma"], np.full(4, job.model.parameters["I0"])
    expected = integrate.solve_ivp(
        rates, (0, 60), [*PEOPLE - seeds, *seeds, *0 * seeds], "DOP853", TIMES, rtol=1e-11, atol=1e-9
    ).y
    found = solved(job.model, solver=Solver(method, 1e-10))
    assert [found[f"{state}[{age}]"] for state in "SIR" for age in AGES] == pytest.approx(expected, rel=1e-6)


def test_the_dead_do_not_move_and_a_list_of_moves_may_leave_pairs_out():
    write("moves.csv", "from,to,rate\n0-4,5-14,0.02\n5-14,15-64,0.01\n")
    job = job_from(text_of(TABLE + 'moves = "moves.csv"\n', "I0 = 0", "sird"), DATA)
    assert "D" not in job.model.groups.movers
    assert any("Nobody moves to or from 65+" in note for note in job.notes)
    rates = np.diag([0.02, 0.01, 0], 1)
    net = rates.T - np.diag(rates.sum(axis=1))
    step = np.eye(4) + net if job.model.stepping == "daily" else linalg.expm(net)
    assert [solved(job.model)[f"S[{age}]"][-1] for age in AGES] == pytest.approx(
        np.linalg.matrix_power(step, 60) @ PEOPLE
    )


def test_a_head_count_in_the_infections_is_not_mixed():
    model = (
        bundled.files("model")["seir"].read_text().replace("I / N", "I / living") + '[define]\nliving = "S + E + I + R"'
    )
    own, usual = (
        job_from(text_of(MEETING, "beta = 0.04", name), DATA).model for name in (write("m.toml", model), "seir")
    )
    assert solved(own)["I[65+]"] == pytest.approx(solved(usual)["I[65+]"], rel=1e-8)


def test_independent_groups_are_their_own_models_with_their_own_inputs_and_days():
    rows = LONG.assign(mobility=LONG.mobility * np.repeat([1, 1.1, 1.2, 1.3], len(DATA)))
    more = 'began = 0\n"began[15+]" = 4\n[define]\nbeta = "0.5 * mobility"\n[outbreak]\nbegan = "began"'
    job = job_from(text_of(TABLE + 'by = "age"\n', more), rows)
    together, numbers = solved(job.model), job.quantities.reproduction(np.empty((1, 0)))
    for age, people, began in zip(AGES, PEOPLE, (0, 0, 4, 4), strict=True):
        text = f'model = "seir"\n[parameters]\nN = {people}\n[define]\nbeta = "0.5 * mobility"\n'
        text += f"[outbreak]\nbegan = {began}\n"
        alone = job_from(text + observing(), rows[rows.age == age])
        assert together[f"I[{age}]"] == pytest.approx(solved(alone.model)["I"], rel=1e-7)
        assert numbers[f"R0[{age}]"] == pytest.approx(alone.quantities.reproduction(np.empty((1, 0)))["R0"])


def test_the_code_is_the_same_for_any_number_of_groups():
    def sources(count):
        names = [f"place {k}" for k in range(count)]
        rng = np.random.default_rng(0)
        matrix("contacts.csv", rng.random((count, count)), names)
        matrix("moves.csv", np.eye(count, k=1) / 100, names)
        text = text_of(
            'contacts = "contacts.csv"\nmoves = "moves.csv"\n',
            'N = 1e5\nbeta = { prior = "lognormal(0.1, 1)", each = true }',
        )
        return Equations(job_from(text, DATA).model, ["onset[place 1]"]).program.sources

    assert len(few := sources(3)) == 1
    assert sources(30) == few


EACH = 'beta = { prior = "lognormal(0.04, 0.3)", each = true }\nI0 = "lognormal(20, 1)"\nsd = "halfnormal(0.3)"\n'
WALK = '[walk.beta]\nevery = 5\nsd = "sd"\n'
GRADIENTS = {
    "contacts, factors and a shared walk": (MEETING + SCHOOL, EACH + 'holiday = "beta(2, 2)"\n' + WALK),
    "moves and own walks": (TABLE + 'moves = "moves.csv"\n', EACH + WALK + "each = true"),
    "own days of change": (
        TABLE,
        EACH + 'day = { prior = "uniform(3.1, 15)", each = true }\n[define]\ngamma = "steps(t, 0.2, day, sd)"',
    ),
    "own walks of transmission towards Re": (
        TABLE,
        EACH + WALK.replace("beta", "transmission") + 'each = true\nkeep = 0.7\ntowards = "Re = 1"',
    ),
    "a band's parameter, and one group's definition": (
        MEETING,
        '"beta[0-14]" = "lognormal(0.04, 1)"\nx = "beta(2, 9)"\n[define]\n"beta[65+]" = "x * exp(-t / 9)"',
    ),
}


@pytest.mark.statistical
@pytest.mark.parametrize("kind", GRADIENTS)
def test_the_gradient(kind):
    matrix("moves.csv", MOVES)
    groups, more = GRADIENTS[kind]
    chain = 'weekday = "each"\ndelay = { mean = 3, sd = 2 }'
    rows = LONG[LONG.age != "0-4"].replace({"age": {"5-14": "0-14"}})
    assert_right(problem_of(text_of(groups + 'by = "age"\n', more, observed=observing(more=chain)), rows))


def means_of(job):
    return {prediction.observation.label: prediction.mean[:, 0] for prediction in job.problem.predict(np.empty((1, 0)))}


def test_long_and_wide_data_and_bands_give_the_same_observations():
    wide = DATA[["day"]].assign(**{f"y_{age}": DATA.y for age in AGES})
    by_rows = means_of(job_from(text_of(MEETING + 'by = "age"\n'), LONG))
    by_columns = means_of(job_from(text_of(MEETING, observed=observing().replace('"y"', '"y_{group}"')), wide))
    assert pd.DataFrame(by_columns).equals(pd.DataFrame(by_rows))
    listed = '[[observe]]\nmodel = "new(infection)"\nnoise = "poisson"\ncolumns = { "0-14" = ["y_0-4", "y_5-14"] }'
    job = job_from(text_of(MEETING, observed=listed), wide)
    assert means_of(job)["y[0-14]"] == pytest.approx(by_rows["y[0-4]"] + by_rows["y[5-14]"], rel=1e-5)
    assert "Warning: there are no data of y for 15-64, 65+." in job.notes
    assert means_of(job_from(text_of(MEETING), DATA))["y"] == pytest.approx(sum(by_rows.values()), rel=1e-5)


def test_a_share_of_a_band_is_that_of_its_sums():
    job = job_from(text_of(MEETING, "beta = 0.05", observed=observing("R / N", "normal(1)", 'group = ["0-14"]')), DATA)
    states = solved(job.model, DATA.day.to_numpy(float))
    assert means_of(job)["y[0-14]"] == pytest.approx((states["R[0-4]"] + states["R[5-14]"]) / 9e4, rel=1e-4)


def test_groups_may_start_late_and_have_gaps_and_a_total_is_left_out():
    rows = LONG[~((LONG.age == "65+") & (LONG.day < 9)) & ~((LONG.age == "0-4") & LONG.day.isin([5, 6]))]
    job = job_from(text_of('by = "age"\n'), pd.concat([rows, DATA.assign(age="Total")]))
    times = {observation.group: observation.times.tolist() for observation in job.problem.observations}
    assert (list(times), times["65+"][0], times["0-4"][3:5]) == (AGES, 9, [4, 7])
    assert any('"Total" are left out' in note for note in job.notes)


def test_a_group_whose_rows_are_all_after_the_window_is_named():
    rows = LONG[(LONG.age != "65+") | (LONG.day > 15)]
    job = job_from(text_of('by = "age"\n', "[data]\nto = 12"), rows)
    assert "Warning: there are no data of y for 65+." in job.notes


def test_a_shared_walk_s_knots_are_not_taken_for_groups_with_numbers():
    job = job_from(text_of('names = ["5", "10"]\n', EACH + WALK), DATA)
    assert {"beta[5]", "beta factor[5]"} <= set(job.problem.names)


def test_a_matrix_is_made_reciprocal_on_request_and_a_transposed_one_is_doubted():
    offered = job_from(text_of(MEETING), DATA)
    assert not offered.warnings
    matrix("contacts.csv", CONTACTS * np.tri(4) + 1.3 * np.triu(CONTACTS, 1))
    assert any("add reciprocal = true" in note for note in job_from(text_of(MEETING), DATA).notes)
    totals = job_from(text_of(MEETING + "reciprocal = true\n"), DATA).model.groups.contacts[0].matrix * PEOPLE[:, None]
    assert totals == pytest.approx(totals.T)
    matrix("contacts.csv", CONTACTS.T)
    assert "looks transposed" in job_from(text_of(MEETING), DATA).warnings[0]
    turned = job_from(text_of(TABLE + 'contacts = { file = "contacts.csv", transposed = true }\n'), DATA)
    assert (turned.warnings, turned.model.groups.contacts[0].matrix.tolist()) == ((), CONTACTS.tolist())


def test_a_matrix_without_labels_goes_by_position_only_if_the_order_is_sure():
    np.savetxt("contacts.csv", CONTACTS, delimiter=",")
    assert any("in order: 0-4, 5-14, 15-64, 65+" in note for note in job_from(text_of(MEETING), DATA).notes)
    pd.DataFrame({"age": AGES, "N": PEOPLE}).iloc[::-1].to_csv("people.csv", index=False)
    with pytest.raises(InputError, match="no sure order"):
        job_from(text_of(MEETING), DATA)


def test_numbers_on_a_matrix_are_labels_if_the_groups_have_them():
    matrix("contacts.csv", CONTACTS, list("1234"))
    assert job_from(text_of(MEETING), DATA).model.groups.contacts[0].matrix.tolist() == CONTACTS.tolist()
    pd.DataFrame({"code": list("4321"), "N": PEOPLE[::-1]}).to_csv("people.csv", index=False)
    assert job_from(text_of(MEETING), DATA).model.groups.contacts[0].matrix.tolist() == CONTACTS[::-1, ::-1].tolist()


def test_a_group_that_is_missing_anywhere_is_named():
    with pytest.raises(InputError, match=r'data have "unknown" under "age", and the table has not'):
        job_from(text_of(TABLE + 'by = "age"\n'), pd.concat([LONG, DATA.assign(age="unknown")]))
    matrix("contacts.csv", CONTACTS[1:, 1:], AGES[1:])
    with pytest.raises(InputError, match=r'contacts.csv\nThis lacks the group "0-4"'):
        job_from(text_of(MEETING), DATA)
    matrix("contacts.csv", np.ones((5, 5)), [*AGES, "pets"])
    with pytest.raises(InputError, match=r'has the group "pets", which the job lacks'):
        job_from(text_of(MEETING), DATA)


def test_a_derived_quantity_is_for_each_group_if_it_differs():
    more = 'beta = { prior = "lognormal(0.4, 1)", each = true }\n[derived]\n'
    more += 'days = "1 / gamma"\nherd = "1 - 1 / R0"\ngap = "beta[65+] - beta[0-4]"'
    found = job_from(text_of(TABLE, more), DATA).quantities.of_parameters(np.array([[0.4, 0.5, 0.6, 0.8]]))
    assert [found[name][0] for name in ("days", "herd[0-4]", "herd[65+]", "gap")] == pytest.approx([5, 0.5, 0.75, 0.4])


@pytest.mark.parametrize(
    ("groups", "more", "says"),
    [
        ("", "", "Say which groups"),
        (TABLE, '[solver]\nmethod = "stochastic"', "Groups cannot have chance"),
        (TABLE, "N = 5", 'table gives "N" too'),
        (TABLE, '"beta[teens]" = 1', 'no group "teens"'),
        (TABLE, '"beta[0-14]" = 1\n"beta[5-14]" = 2', 'is for "5-14" too'),
        (TABLE, '"x[0-4]" = 1\n[define]\nbeta = "x"', '"x" has no value for 5-14, 15-64, 65+'),
        (TABLE, '"bta[all]" = 1', 'uses "bta"'),
        (TABLE, "beta = { value = 1, each = true }", "each goes with a prior"),
        (TABLE, 'beta = "lognormal(1, 1)"\n[walk.beta]\nsd = 0.1\neach = true', "Add each = true to its prior"),
        (TABLE, EACH + '[walk.transmission]\nsd = "sd * beta"', '"beta" differs between the groups'),
        (TABLE + "reciprocal = true\n", "", "reciprocal goes with contacts"),
        ('contacts = "contacts.csv"\n', 'N = "lognormal(1e5, 1)"', "as a fixed parameter N"),
        (MEETING, 'b = 0\n"b[65+]" = 3\n[outbreak]\nbegan = "b"', "Groups that meet begin together"),
    ],
)
def test_what_cannot_be_meant_is_refused(groups, more, says):
    with pytest.raises(InputError, match=says.replace("+", r"\+")):
        job_from(text_of(groups, more), DATA)


@pytest.mark.parametrize(
    ("more", "observed"),
    [
        ('beta = { prior = "lognormal(1, 1)", each = true }', ""),
        ('"beta[a]" = 1', ""),
        ("", 'group = "a"'),
        ('[define]\nbeta = "I[a]"', ""),
    ],
)
def test_a_job_without_groups_refuses_what_is_for_groups(more, observed):
    with pytest.raises(InputError, match="group"):
        job_from(f'model = "sir"\n[parameters]\n{more}\n{observing(more=observed)}', DATA)
