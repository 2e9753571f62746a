import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { stateSecret } from "../nats/support.ts";
import { cliScript } from "../support/built.ts";
import { askOverNats, connectTo, startNats } from "../support/nats.ts";
import { eventually, scratchFolder } from "../support/processes.ts";
import { bearer, runCli, serveWithCli, startServing } from "../support/service.ts";

const policy = `package p
allow if startswith(input.req.path, "/maps/")
version := 1
live := data.live
`;
const order = { rule: "p/allow", aud: "s3://maps" };

type Server = Awaited<ReturnType<typeof startServing>>;

/** Each new connection goes to the next worker. */
const afresh = { connection: "close" };

async function fromEach<Answer>(ask: () => Promise<Answer>) {
  const answers = [];
  for (let count = 0; count < 4; count++) answers.push(await ask());
  return [...new Set(answers)];
}

const resultsOf = (server: Server, rule: string) =>
  fromEach(async () => (await server.post("/decision", { rule }, afresh)).body.result);

async function metric(server: Server, name: string) {
  const lines = (await server.get("/metrics", afresh)).text.split("\n").filter((line) => line.startsWith(`${name} `));
  expect(lines).toHaveLength(1);
  return Number(lines[0]?.slice(name.length));
}

function workersOf({ child }: Server) {
  const lines = execFileSync("ps", ["-A", "-o", "pid=,ppid=,args="], { encoding: "utf8" }).split("\n");
  const rows = lines.filter((line) => line.includes("/cmd/workers/")).map((line) => line.trim().split(/\s+/));
  return rows.filter(([, parent]) => Number(parent) === child.pid).map(([pid]) => Number(pid));
}

async function killAWorker(server: Server, prefix: string) {
  const [pid] = workersOf(server);
  process.kill(Number(pid), "SIGKILL");
  await eventually(() => server.output().includes("SIGKILL, and is being replaced"), "the report");
  return () => eventually(async () => (await metric(server, `${prefix}workers`)) === 2, "the replacement", 50_000);
}

async function expectCleanStop(server: Server) {
  const workers = workersOf(server);
  expect(workers).toHaveLength(2);
  await server.stop();
  expect(server.child.exitCode).toBe(0);
  for (const pid of workers) expect(() => process.kill(pid, 0)).toThrow("ESRCH");
}

const folder = scratchFolder({ "p.rego": policy });
const nats = await startNats();
const flags = ["--policies", folder, "--workers", "2"];
const [onFolder, onNats] = await Promise.all([
  serveWithCli([...flags, "--watch"], { env: { PROVISO_DECISION_LOG_STDOUT: "true" } }),
  serveWithCli([...flags, "--nats", nats.url], { env: { PROVISO_STATE_SECRET: stateSecret } }),
]);
afterAll(async () => {
  await Promise.all([onFolder.stop(), onNats.stop()]);
  await nats.stop();
});

describe.each([
  ["a folder", onFolder],
  ["NATS", onNats],
])("on %s", (_name, server) => {
  test("a write waits for a worker that is held up, and then every worker has it", async () => {
    const { token, id } = (await server.post("/token", order, afresh)).body;
    expect(token).toBeDefined();
    const before = (await server.get("/revocations", afresh)).text;
    const held = Number(workersOf(server)[0]);
    process.kill(held, "SIGSTOP");
    // One of the first two goes to the worker that is running.
    const writes = [
      server.send("PUT", "/v1/data/live", 7, afresh),
      server.post("/revocations", { id }, afresh),
      server.post("/keys/rotate", undefined, afresh),
    ];
    const early = await Promise.race([...writes, sleep(500, "none")]);
    process.kill(held, "SIGCONT");
    expect(early).toBe("none");
    expect((await Promise.all(writes)).map(({ status }) => status)).toEqual([204, 200, 200]);

    expect(await resultsOf(server, "p/live")).toEqual([7]);
    expect(await fromEach(async () => (await server.get("/revocations", afresh)).text)).not.toContain(before);
    const kidOf = (jws: string) => JSON.parse(Buffer.from(jws.split(".")[0] ?? "", "base64url").toString()).kid;
    expect(await fromEach(async () => kidOf((await server.post("/token", order, afresh)).body.token))).toEqual([
      (await writes[2])?.body.kid,
    ]);
  });
});

test("the workers answer on NATS", async () => {
  const connection = await connectTo(nats.url);
  onTestFinished(() => connection.close());
  expect(
    await fromEach(async () => (await askOverNats(connection, "proviso.decision", { rule: "p/live" })).body.result),
  ).toEqual([7]);
});

test("long entries of the decision log stay whole", async () => {
  const input = "x".repeat(40_000);
  await Promise.all(Array.from({ length: 20 }, () => onFolder.post("/decision", { rule: "p/version", input }, afresh)));
  const entries = () => onFolder.output().match(/^.*xxxx.*\n/gm) ?? [];
  await eventually(() => entries().length >= 20, "the entries");
  expect(entries().map((line) => JSON.parse(line).input)).toEqual(Array(20).fill(input));
});

test("a worker that dies is replaced, with the last good policy and every write, and no count is lost", async () => {
  writeFileSync(`${folder}/p.rego`, policy.replace("version := 1", "version := 2"));
  await eventually(async () => String(await resultsOf(onFolder, "p/version")) === "2", "the reload");
  writeFileSync(`${folder}/p.rego`, "package p\nbroken {{");
  await eventually(async () => (await metric(onFolder, "proviso_policy_reload_failing")) === 1, "the fault");

  const counter = "proviso_decision_duration_seconds_count";
  const before = await metric(onFolder, counter);
  await resultsOf(onFolder, "p/live");
  expect(await metric(onFolder, counter)).toBe(before + 4);

  const replaced = await killAWorker(onFolder, "proviso_");
  expect((await onFolder.send("PUT", "/v1/data/live", 8, afresh)).status).toBe(204);
  await replaced();
  expect(await metric(onFolder, counter)).toBe(before + 4);
  expect(await metric(onFolder, "proviso_worker_exits_total")).toBe(1);
  expect([await resultsOf(onFolder, "p/live"), await resultsOf(onFolder, "p/version")]).toEqual([[8], [2]]);
  expect(await fromEach(async () => "reloadError" in (await onFolder.get("/policies", afresh)).body)).toEqual([true]);
});

test("the edge's workers check tokens on one port, and one that dies is replaced", async () => {
  const options = ["--issuer", onNats.url, "--source", "s3://maps", "--proxy", "nginx", "--port", "0"];
  const edge = await startServing(process.execPath, [cliScript(), "edge", ...options, "--workers", "2"]);
  onTestFinished(() => edge.stop());
  const { token } = (await onNats.post("/token", order)).body;
  const headers = { ...afresh, ...bearer(token), "x-original-method": "GET", "x-original-uri": "/a" };
  const statuses = () => fromEach(async () => (await edge.get("/check", headers)).status);
  const allowed = 'proviso_edge_checks_total{status="200",reason="allowed"}';

  expect([await statuses(), await metric(edge, allowed)]).toEqual([[200], 4]);

  // One of two connections is being handed to the worker when it dies. That one must be closed, and not left open.
  process.kill(Number(workersOf(edge)[0]), "SIGSTOP");
  const probes = [1, 2].map(() =>
    edge.get("/healthz", afresh).then(
      ({ status }) => status,
      () => "closed",
    ),
  );
  await Promise.race(probes);
  await eventually(async () => (await edge.get("/healthz", afresh)).status === 200, "the other worker");
  const replaced = await killAWorker(edge, "proviso_edge_");
  expect((await Promise.all(probes)).sort()).toEqual([200, "closed"]);
  await replaced();
  expect([await statuses(), await metric(edge, allowed)]).toEqual([[200], 8]);
  await expectCleanStop(edge);
});

test("a fault at the start is reported once", async () => {
  const { port } = new URL(onNats.url);
  const options = ["--issuer", onNats.url, "--source", "s3://maps", "--proxy", "nginx", "--port", port];
  const { status, stderr } = await runCli(["edge", ...options, "--workers", "2"]);
  expect([status, stderr.match(/cannot listen/g)?.length]).toEqual([1, 1]);
});

test("a signal stops every worker", async () => {
  await Promise.all([onFolder, onNats].map(expectCleanStop));
  expect(onNats.output().match(/listening on/g)).toHaveLength(1);
  expect(onNats.output()).not.toContain("error");
});
