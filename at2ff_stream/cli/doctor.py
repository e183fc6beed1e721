def doctor() -> None:
    """Show versions, backends, encoders and cameras, and why any is missing."""
    from at2ff_stream.diagnosis import diagnose

    for heading, rows in diagnose().items():
        print(heading)
        for name, state in rows.items():
            print(f"  {name:<14} {state}")
