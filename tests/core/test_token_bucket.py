from gateway.core.token_bucket import TokenBuckets


def passing(buckets, key):
    count = 0
    while buckets.has_left(key):
        buckets.use(key, 1)
        count += 1
    return count


def test_a_burst_comes_back_at_the_rate_and_is_never_saved_up():
    buckets = TokenBuckets(per_second=10, burst=100)
    assert [passing(buckets, key) for key in "aab"] == [100, 0, 100]
    buckets.refill(3)
    assert passing(buckets, "a") == 30
    buckets.refill(3600)
    assert passing(buckets, "a") == 100


def test_shares_multiply_both_and_an_overdraft_is_repaid():
    buckets = TokenBuckets(per_second=10, burst=100)
    buckets.scale("provider", 3)
    assert passing(buckets, "provider") == 300
    buckets.use("site", 125)
    buckets.refill(2)
    assert (passing(buckets, "provider"), passing(buckets, "site")) == (60, 0)


def test_only_a_whole_token_can_be_taken():
    buckets = TokenBuckets(per_second=2, burst=2)
    assert [buckets.take_one("a") for _ in range(3)] == [True, True, False]
    buckets.refill(0.25)  # half a token
    assert not buckets.take_one("a")
    buckets.refill(0.25)
    assert [buckets.take_one("a") for _ in range(2)] == [True, False]
