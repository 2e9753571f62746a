import { deepStrictEqual, ok } from "node:assert";
import { writeFileSync } from "node:fs";
import { eventually, scratchFolder } from "../../test/support/processes.ts";
import { filesOf, type GrowthCase, growthCases } from "../growth/cases.ts";
import { atMost, figure, type Section } from "../report.ts";
import { engineOf, post, type Server, startOpa, startProviso, withServer } from "../servers.ts";
import { pace } from "../timing.ts";
import { newUserId, wrk } from "../wrk.ts";

const maxTimesOpa = 1.2;

/** Enough that a decision seldom comes twice, where inputs are small. */
const maxInputBytes = 2_000_000;
const maxInputs = 20_000;

/** A run is long enough for this many decisions, so that the one which it cuts short does not matter much. */
const minDecisions = 6;

interface Cost {
  readonly answer: unknown;
  readonly milliseconds: number;
  readonly startSeconds: number;
  readonly engine: string;
}

function inputsOf({ input }: GrowthCase, size: number): object[] {
  const first = JSON.stringify(input(size, 0));
  const count = first.includes(newUserId) ? 1 : Math.min(maxInputs, Math.ceil(maxInputBytes / first.length));
  return Array.from({ length: count }, (_, at) => input(size, at));
}

/** The server's processor time for one decision through OPA's API, which both have. */
async function costOn(start: () => Promise<Server>, rule: string, inputs: object[], isOurs: boolean): Promise<Cost> {
  const started = performance.now();
  return withServer(start(), async (server) => {
    const startSeconds = (performance.now() - started) / 1000;
    const path = `/v1/data/${rule}`;
    const ask = async (): Promise<unknown> =>
      (await post<{ result?: unknown }>(server.url + path, { input: inputs[0] })).result;
    const [asked, idle] = [performance.now(), server.cpuSeconds()];
    const answer = await ask();
    const firstSeconds = server.cpuSeconds() - idle;
    // A run would hold too few of these, and OPA's first is like its later ones.
    if (!isOurs && firstSeconds > 1) return { answer, milliseconds: firstSeconds * 1000, startSeconds, engine: "" };
    const seconds = Math.min(5, Math.ceil((minDecisions * (performance.now() - asked)) / 1000));
    const load = { url: server.url, connections: 1, requests: inputs.map((input) => ({ path, body: { input } })) };
    if (isOurs) await wrk(load, pace.warmUpSeconds);
    const before = server.cpuSeconds();
    const { requests } = await wrk(load, Math.max(seconds, pace.runSeconds));
    ok(requests > 0, `${rule} was not answered within a run`);
    const milliseconds = ((server.cpuSeconds() - before) * 1000) / requests;
    return { answer, milliseconds, startSeconds, engine: isOurs ? await engineOf(server, rule) : "" };
  });
}

/** Each shape beside OPA, at its size and at ten times it. `BENCH_CASES` picks some by name. */
export async function measureGrowth(): Promise<Section[]> {
  const rows: string[][] = [];
  const chosen = process.env.BENCH_CASES?.split(",");
  for (const [name, shape] of Object.entries(growthCases)) {
    if (chosen && !chosen.includes(name)) continue;
    for (const size of [shape.size, 10 * shape.size]) {
      const folder = scratchFolder(filesOf(name, shape, size));
      const rule = `${name.replaceAll("-", "_")}/${shape.rule}`;
      const inputs = inputsOf(shape, size);
      const opa = await costOn(() => startOpa(folder), rule, inputs, false);
      const ours = await costOn(() => startProviso(folder), rule, inputs, true);
      deepStrictEqual(ours.answer, opa.answer, `${name} should be answered as OPA does`);
      const times = ours.milliseconds / opa.milliseconds;
      const row = [
        name,
        `${size.toLocaleString("en-US")} ${shape.unit}`,
        ours.engine,
        ...[ours.startSeconds, opa.startSeconds, ours.milliseconds, opa.milliseconds, times].map(figure),
        atMost(times, maxTimesOpa),
      ];
      console.error(row.join("  "));
      rows.push(row);
    }
  }
  const columns = ["", "Size", "Engine", "Start s", "OPA's", "CPU ms", "OPA's", "Ratio", "Target"];
  return [{ title: "Shapes that grow", columns, rows }];
}

/** What a change of `data.json` costs beside many rules. */
export async function measureReload(): Promise<Section[]> {
  console.error("Measuring a reload of the data");
  const rules = Array.from({ length: 10_000 }, (_, at) => `allow if { input.user == "p${at}"; data.open }\n`);
  const folder = scratchFolder({ "p.rego": `package p\n\n${rules.join("")}`, "data.json": '{"open": false}' });
  const row = await withServer(startProviso(folder, ["--watch"]), async (server) => {
    const allows = async (): Promise<unknown> =>
      (await post<{ result?: unknown }>(`${server.url}/decision`, { rule: "p/allow", input: { user: "p1" } })).result;
    deepStrictEqual(await allows(), undefined);
    const [started, cpu, { now }] = [performance.now(), server.cpuSeconds(), server.memory()];
    writeFileSync(`${folder}/data.json`, '{"open": true}');
    await eventually(allows, "the new data", 120_000);
    return [(performance.now() - started) / 1000, server.cpuSeconds() - cpu, now, server.memory().now].map(figure);
  });
  const columns = ["Seconds until it decides", "CPU seconds", "MiB before", "MiB after"];
  return [{ title: "A change of data.json beside 10,000 rules", columns, rows: [row] }];
}
