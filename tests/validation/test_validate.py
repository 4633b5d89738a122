import olfdata as od
from olfdata.core.intervals import proportion_interval
from olfdata.followers.evidence import cases as study


def test_one_worker_and_two_give_the_same_numbers(cli):
    arguments = (
        "validate",
        "blockiness",
        "--case",
        "linear mixing, noise",
        "--experiments",
        12,
        "--json",
    )
    one, two = (cli(*arguments, "--seed", 5, "--workers", n).json for n in (1, 2))
    assert one["value"] == two["value"]
    assert one["value"] != cli(*arguments, "--seed", 6, "--workers", 1).json["value"]


def test_a_fit_without_the_field_of_view_correction_fails_validation(cli, monkeypatch):
    def uncorrected(*tables, **options):
        result = od.followers.fit(*tables, **options)
        return result.assign(length_constant_um=result["length_constant_uncorrected_um"])

    arguments = ("validate", "followers", "--case", "as in the paper", "--workers", 1, "--seed", 0)
    assert cli(*arguments, "--experiments", 10).status == 0
    monkeypatch.setattr(study, "fit", uncorrected)
    run = cli(*arguments, "--experiments", 10)
    assert run.status == 1
    assert "MISSED" in run.out


def test_a_chance_that_the_experiments_could_not_establish_is_refused(cli):
    run = cli("plan", "followers", "--chance", 0.99)
    assert (run.status, "--experiments at least 268" in run.err) == (2, True)
    limits = proportion_interval([267, 268], [267, 268], 0.9)[0]
    assert limits[0] < 0.99 <= limits[1]
