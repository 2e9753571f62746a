import { strictEqual } from "node:assert";
import { cpSync } from "node:fs";
import type { Decision } from "proviso";
import { scratchFolder } from "../../test/support/processes.ts";
import { startNginx } from "../../test/support/proxies.ts";
import { atLeast, figure, type Section } from "../report.ts";
import { post, type Server, startEdge, startOpa, startProviso, withServer } from "../servers.ts";
import { medianRate, type Rate } from "../timing.ts";
import { readWorkload, tokenRequest } from "../workloads.ts";
import { wrk } from "../wrk.ts";

interface Served extends Rate {
  /** What the server that nginx asks spent on each check, in the last run. */
  readonly microseconds: number | undefined;
}

/** OPA answers 200 where this is defined, and 404, which nginx takes for a failure, where it is not. */
const gate = "package gate\n\nopen if data.tiles.allow\n";

/** nginx, on the documented configuration, serving tiles with no check, asking `proviso edge`, and asking OPA. */
export async function measureNginx(): Promise<Section[]> {
  console.error("Measuring nginx");
  const tiles = readWorkload("tiles");
  const { rule, input, completions } = tiles;
  return withServer(startProviso(tiles.folder), async (service) => {
    const reads = completions.flatMap(({ req }) => (req?.method === "GET" ? [req] : []));
    const decisions = await Promise.all(
      reads.map((req) => post<Decision>(`${service.url}/decision`, { rule, input: { ...input, req } })),
    );
    const pathsWhere = (result: boolean): string[] =>
      reads.filter((_, at) => decisions[at]?.result === result).map(({ path }) => path.slice("/maps".length));
    const [allowed, denied] = [pathsWhere(true), pathsWhere(false)];
    const root = scratchFolder(Object.fromEntries([...allowed, ...denied].map((path) => [path, new Uint8Array(4096)])));
    const { token } = await post<{ token: string }>(`${service.url}/token`, tokenRequest(tiles, input.user.id));

    function rateBehind(asked: Server, isGuarded: boolean, change = (text: string): string => text): Promise<Served> {
      const edit = (text: string): string => change(text).replace("worker_processes auto", "worker_processes 1");
      return withServer(startNginx({ edge: asked.url, root, edit }), async ({ url }) => {
        for (const path of [...allowed, ...denied]) {
          const response = await fetch(url + path, { headers: { authorization: `Bearer ${token}` } });
          await response.arrayBuffer();
          strictEqual(response.ok, !isGuarded || allowed.includes(path), `${path} got ${response.status}`);
        }
        let microseconds = 0;
        const rate = await medianRate(async (seconds) => {
          const before = asked.cpuSeconds();
          const run = await wrk({ url, token, requests: allowed.map((path) => ({ path })) }, seconds);
          microseconds = ((asked.cpuSeconds() - before) * 1e6) / run.requests;
          return run;
        });
        return { ...rate, microseconds: isGuarded ? microseconds : undefined };
      });
    }

    const body = JSON.stringify({ ...input, req: { operation: "storage/object/read", path: "/maps$request_uri" } });
    const askOpa = (text: string): string =>
      text
        .replace(
          "proviso_edge/check;",
          `proviso_edge/v0/data/gate/open;\nproxy_set_body '${body}';\nproxy_pass_request_headers off;`,
        )
        .replace("proxy_method HEAD;", "proxy_method POST;")
        .replace(/(location = \/\.proviso\/check.*?)proxy_set_header Content-Length "";/s, "$1");
    const gateFolder = scratchFolder({ "gate.rego": gate });
    cpSync(tiles.folder, gateFolder, { recursive: true });

    const rates: [string, Served][] = [
      [
        "No check",
        await rateBehind(service, false, (text) => text.replace("auth_request /.proviso/check;", "auth_request off;")),
      ],
      ["Asking proviso edge", await withServer(startEdge(service.url), (edge) => rateBehind(edge, true))],
      ["Asking OPA", await withServer(startOpa(gateFolder), (opa) => rateBehind(opa, true, askOpa))],
    ];
    const opaRate = rates.at(-1)?.[1].perSecond ?? Number.NaN;
    const rows = rates.map(([label, rate]) => [
      label,
      ...[rate.perSecond, rate.p99Milliseconds].map(figure),
      rate.microseconds === undefined ? "" : figure(rate.microseconds),
      figure(rate.perSecond / opaRate),
      label === "Asking proviso edge" ? atLeast(rate.perSecond / opaRate, 8) : "",
    ]);
    return [
      {
        title: "nginx serving 4 KB tiles",
        columns: ["", "Tiles /s", "p99 ms", "CPU µs to answer nginx", "Against asking OPA", "Target"],
        rows,
      },
    ];
  });
}
