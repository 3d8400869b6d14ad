from slackwater.gateway.buffers import BufferBudget


def test_a_users_connections_share_the_limit_and_the_one_that_holds_most_is_blamed():
    budget = BufferBudget(100)
    assert budget.hold("ann", "stopped", 90) and budget.hold("bob", "other", 100)
    assert budget.hold("ann", "busy", 20)
    assert not budget.hold("ann", "stopped", 91)
    budget.release("ann", "stopped")
    budget.release("ann", "stopped")
    assert budget.hold("ann", "busy", 100) and not budget.hold("ann", "busy", 101)
