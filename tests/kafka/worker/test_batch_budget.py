from stream_mil._kafka.worker.producing.batch_budget import BatchBudget

MB = 2**20


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def grown(budget):
    for _ in range(10):
        budget.committed(budget.size, 0.1)
    return budget


def test_quick_batches_grow_to_a_bound():
    assert grown(BatchBudget()).size == 16 * MB


def test_a_slow_commit_shrinks_the_batch_to_what_would_be_in_time():
    budget = grown(BatchBudget())
    budget.committed(16 * MB, 8)
    assert budget.size == 8 * MB


def test_failures_go_down_to_one_record_and_successes_back_up():
    budget = grown(BatchBudget())
    for _ in range(13):
        budget.failed(max(budget.size, 1000))
    assert budget.size < 1000
    budget.committed(1000, 0.1)
    assert budget.size == 2000


def test_under_a_quota_a_batch_is_a_second_of_traffic_and_the_timeout_outlasts_a_stall():
    budget = grown(BatchBudget(clock=(clock := Clock())))
    for _ in range(60):
        clock.now += 1.001
        budget.throttled(0.5)
        budget.committed(500_000, 0.01)
    assert (budget.size, budget.timeout) == (500_000, 30)
    budget.throttled(50)
    assert budget.timeout > 100
    clock.now += 600
    assert (budget.size, budget.timeout) == (16 * MB, 10)


def test_the_users_timeout_stays():
    budget = BatchBudget(fixed_timeout=5)
    budget.throttled(50)
    assert budget.timeout == 5
