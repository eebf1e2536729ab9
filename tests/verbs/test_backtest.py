import calib
from tests.builders import edited, write


def test_a_backtest_sees_nothing_after_its_origin():
    job = write("job.toml", edited("job", "boarding-school") + '[mcmc]\neffort = "light"')
    data = calib.data("boarding-school")
    usual, spiked = (
        calib.backtest(job, days=2, origins=2, data=frame).details["scores"] for frame in (data, data.replace(4, 400))
    )
    assert usual.query("date < '1978-02-04'").equals(spiked.query("date < '1978-02-04'"))
    assert usual.query("forecast == 'last value'").mae.tolist() == [128 - 68, 128 - 29, 29 - 14, 29 - 4]
    assert usual.groupby("forecast").wis.mean().idxmin() == "model"
