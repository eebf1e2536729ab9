from calib.base.rounding import interval


def test_a_narrow_interval_gets_the_digits_that_it_needs():
    assert interval(1.63, 2.444, 3.651) == ("2.44", "1.63 to 3.65")
    assert interval(2.49991, 2.50002, 2.50013) == ("2.50002", "2.49991 to 2.50013")
    assert interval(9.8e-9, 2.64e-8, 3.21e-8) == ("2.64e-8", "9.80e-9 to 3.21e-8")
