from gateway.core.token_bucket import Allowances


def passing(allowances, key):
    count = 0
    while allowances.has_left(key):
        allowances.use(key, 1)
        count += 1
    return count


def test_a_burst_comes_back_at_the_rate_and_is_never_saved_up():
    allowances = Allowances(per_second=10, burst=100)
    assert [passing(allowances, key) for key in "aab"] == [100, 0, 100]
    allowances.refill(3)
    assert passing(allowances, "a") == 30
    allowances.refill(3600)
    assert passing(allowances, "a") == 100


def test_shares_multiply_both_and_an_overdraft_is_repaid():
    allowances = Allowances(per_second=10, burst=100)
    allowances.scale("provider", 3)
    assert passing(allowances, "provider") == 300
    allowances.use("site", 125)
    allowances.refill(2)
    assert (passing(allowances, "provider"), passing(allowances, "site")) == (60, 0)
