"""Small policies for tests of the service."""


def icu(units=2, version=1, resource="reusable", name="icu", more="", attributes=""):
    """One pool, lowest SOFA score first. `more` is further keys of the pool."""
    return f"version: {version}\npools:\n" + pool(name, units, resource, more, attributes)


def pool(name, units=2, resource="reusable", more="", attributes=""):
    categories = "" if "categories" in more else "categories: [{name: open, share: 100%}],"
    return (
        f"  {name}: {{resource: {resource}, units: {units}, round_every: 200ms,"
        f" attributes: {{sofa: {{type: integer, min: 0, max: 24}}, {attributes}}},"
        f" priority: [{{lowest: sofa}}], {categories} {more}}}\n"
    )


def subjects(events):
    return [event["subject"] for event in events]
