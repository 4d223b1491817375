from implantc.cli._console import Json, show_json, show_table

# Every recipe has these alike, and `train --help` describes them.
_COMMON = ("size", "epochs", "seed")


def command(as_json: Json = False) -> None:
    """List the recipes, with their options."""
    from implantc.train import recipes

    listed = recipes()
    if as_json:
        show_json({"recipes": listed})
        return
    rows = [(recipe["name"], recipe["device"], recipe["summary"]) for recipe in listed]
    show_table(("recipe", "device", "what it is"), rows, text=3)
    print("\nOptions, for --set KEY=VALUE:\n")
    options = [
        (recipe["name"], option["name"], _plain(option["default"]), option["description"])
        for recipe in listed
        for option in recipe["options"]
        if option["name"] not in _COMMON
    ]
    show_table(("recipe", "key", "default", "meaning"), options, text=4)


def _plain(default: object) -> str | None:
    if default in (None, ()):
        return None
    return str(default).lower() if isinstance(default, bool) else str(default)
