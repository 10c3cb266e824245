"""The devices that torch computes on, and the builds of torch that suit them."""
