import assert from "node:assert/strict";
import test from "node:test";
import { NotAdmittedError, ProblemError } from "../dist/index.js";
import { admits, answer, balance, held, lost, problem, scripted } from "./fakes.mjs";

const request = { key: "k", hold: "1m" };

test("work that ends closes its hold", async () => {
  const { client, sent } = scripted(held, balance);
  const hold = await client.hold(request);
  assert.ok(await hold.run(() => {
    assert.throws(() => hold.report({ units: { a: undefined } }), TypeError);
    return hold.report({ cost: 2, units: { a: 1, b: 1 } }) && hold.report({ units: { b: 5 } });
  }));
  assert.deepEqual([sent[1].path, sent[1].body], ["/v1/holds/h1/close", { cost: 2, units: { a: 1, b: 5 } }]);
  assert.equal(hold.report({ cost: 3 }), false);
  await assert.rejects(hold.run(assert.fail), NotAdmittedError);
});

test("work that throws cancels unless it reported", async () => {
  for (const verb of ["cancel", "close"]) {
    const { client, sent } = scripted(held, balance);
    const hold = await client.hold(request);
    if (verb === "close") hold.report({ cost: 0 });
    await assert.rejects(hold.run(() => Promise.reject(new RangeError())), RangeError);
    assert.equal(sent[1].path, `/v1/holds/h1/${verb}`);
  }
});

test("tags are gathered, and reach a charge too", async () => {
  const { client, sent } = scripted(held, problem(409, "conflict", "hold_expired"), balance);
  const hold = await client.hold(request);
  await hold.run(() => {
    hold.report({ tags: { model: "small", region: "eu" } });
    hold.report({ tags: { model: "large" } });
    hold.report({ cost: 3 });
  });
  const tags = { model: "large", region: "eu" };
  assert.deepEqual([sent[1].body.tags, sent[2].body.tags], [tags, tags]);
});

test("refused tags are an error, but the amounts count", async () => {
  const { client, sent } = scripted(held, problem(422, "validation_error"), balance);
  const hold = await client.hold(request);
  await assert.rejects(hold.run(() => hold.report({ cost: 3, tags: { "": "nameless" } })), ProblemError);
  assert.deepEqual([sent[2].path, sent[2].body], ["/v1/holds/h1/close", { cost: 3, units: {} }]);
});

test("a refused hold runs nothing", async () => {
  const hold = await scripted(answer({ valid: false, code: "revoked", limits: [] })).client.hold(request);
  assert.equal(hold.decision.code, "revoked");
  await assert.rejects(hold.run(assert.fail), NotAdmittedError);
});

test("a hold that ran out is charged the rest", async () => {
  for (const [onExpiry, owed] of [
    ["charge", { cost: 0, units: { more: 5, added: 1 } }],
    ["cancel", { cost: 2, units: { less: 3, more: 15, same: 10, added: 1 } }],
  ]) {
    const { client, sent } = scripted(held, lost, problem(409, "conflict", "hold_expired"), balance);
    const hold = await client.hold({ ...request, onExpiry, cost: 2, units: { less: 10, more: 10, same: 10 } });
    await hold.run(() => hold.report({ units: { less: 3, more: 15, added: 1 } }));
    assert.deepEqual([sent[3].path, sent[3].body], ["/v1/keys/k1/charge", { ...owed, requestId: "h1" }]);
  }
});

test("a missing hold is charged only if its time is up", async () => {
  const { client, sent } = scripted(admits("2020-01-01T00:00:00.000Z"), problem(404, "not_found"), balance);
  const late = await client.hold(request);
  await late.run(() => late.report({ cost: 3 }));
  assert.equal(sent[2].body.cost, 2);
  const early = await scripted(held, problem(404, "not_found")).client.hold(request);
  await assert.rejects(early.run(() => early.report({ cost: 3 })), ProblemError);
});
