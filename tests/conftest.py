from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Start with the longest test, so that no worker is left waiting for it at the end."""
    items.sort(key=lambda item: item.name != "test_the_notebook_runs_without_a_warning")
