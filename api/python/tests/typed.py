"""Only mypy reads this. It fails if a method's types are lost, since an ignore that is not needed is an error."""

from keytoll import AsyncClient, Client, Decision, Key


async def methods_keep_their_types(blocking: Client, awaiting: AsyncClient) -> tuple[Decision, Decision, list[Key]]:
    blocking.verify("k", cost="1")  # type: ignore[arg-type]
    await awaiting.verify("k", scope=["read"])  # type: ignore[call-arg]
    blocking.verify("k").allowed  # type: ignore[attr-defined]
    (await awaiting.verify("k")).allowed  # type: ignore[attr-defined]
    keys = [key async for key in awaiting.list_keys()] + list(blocking.list_keys())
    return blocking.verify("k"), await awaiting.verify("k"), keys
