import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { isIPv6 } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Registry } from "prom-client";
import { messageOf, ProvisoError } from "../errors.ts";
import { configure } from "../settings/edge.ts";
import { credentialSource } from "../storage/backends/credentials.ts";
import { type AllowedRequest, type Answer, createGate, denial, type Refusal } from "../verifier/adapters/gate.ts";
import type { Verifier } from "../verifier/types.ts";
import { allowHeaders, denialHeaders } from "./answers.ts";
import { privateBucket, unlessRead } from "./bucket.ts";
import { createMetrics } from "./metrics.ts";
import { clientRequest, dialects, isCheck, type ProxyName, readHeaders } from "./proxies.ts";

export interface EdgeOptions {
  readonly proxy: ProxyName;
  readonly host: string;
  readonly port: number;
  /** What `configure` takes. */
  readonly settings: Readonly<Record<string, unknown>>;
  /** Where the source is at a private store. Each allowed read is then signed, with the `AWS_*` credentials. */
  readonly bucketUrl?: string | undefined;
  readonly onError: (error: Error) => void;
  /** Where its metrics go. By default it has its own. */
  readonly registry?: Registry | undefined;
  /** For a worker that joins others, which can answer while it cannot. */
  readonly listensWhenReady?: boolean | undefined;
}

export interface Edge {
  readonly url: string;
  readonly checksRevocations: boolean;
  /** Stops listening, and answers the checks that have begun. */
  close(): Promise<void>;
}

/** Longer than the proxies keep an idle connection, so that the edge never closes one that is about to be used. */
const keepAliveMilliseconds = 130_000;
/** Longer than a check can wait for keys and revocations. */
const shutdownMilliseconds = 15_000;
/** How often an idle edge looks whether a refresh is due, and how often it tries while it is not ready. */
const idleCheckMilliseconds = 250;
const retryMilliseconds = 5000;
/** Envoy passes on 60 KiB of headers, and the others repeat the target among theirs. */
const maxHeaderBytes = 96 * 1024;

/** Any 2xx for a check on a preflight would send it on to the origin without a token. */
const strayPreflight = denial("method", "the proxy must send preflights to /preflight");

const unsigned: Refusal = {
  status: 503,
  code: "unavailable",
  reason: "unavailable",
  message: "the credentials for the store cannot be had",
};

/**
 * Starts the forward-auth server. It listens at once, and is ready when it has keys and revocations.
 * @throws `invalid_config`
 */
export async function startEdge(given: EdgeOptions): Promise<Edge> {
  const { proxy, host, port, settings, bucketUrl, onError } = given;
  const dialect = dialects[proxy];
  const metrics = createMetrics(given.registry);
  const { verifier, options, checksRevocations } = configure(settings, (error) => {
    metrics.countFetchFailure();
    onError(error);
  });
  if (checksRevocations) metrics.watchListAge(() => verifier.revocationsAge?.());
  const gate = createGate(verifier, options);
  if (bucketUrl !== undefined && proxy !== "nginx") throw new ProvisoError("invalid_config", "bucketUrl needs nginx");
  const bucket =
    bucketUrl === undefined
      ? undefined
      : privateBucket({
          bucketUrl,
          source: settings.source,
          basePath: options.basePath,
          environment: process.env,
          credentialsIn: (region) => credentialSource({}, region, process.env),
        });

  function send(response: ServerResponse, status: number, headers: Record<string, string>, body = ""): void {
    if (status !== 204) headers["content-length"] = String(Buffer.byteLength(body));
    if (!server.listening) headers.connection = "close";
    response.writeHead(status, headers).end(body);
  }

  /** Checking all that has arrived and then writing the answers is quicker than a system call after each check. */
  const allowed: [ServerResponse, Record<string, string>][] = [];

  function sendAllowed(): void {
    for (const [response, headers] of allowed.splice(0)) {
      try {
        send(response, 200, headers);
      } catch (cause) {
        abandon(response, cause);
      }
    }
  }

  function abandon(response: ServerResponse, cause: unknown): void {
    onError(new ProvisoError("internal", "a request could not be answered", { cause }));
    response.destroy();
  }

  async function check(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const started = performance.now();
    const count = (outcome: AllowedRequest | Answer): void =>
      metrics.countCheck(outcome, (performance.now() - started) / 1000);
    const refuse = (answer: Answer): void => {
      count(answer);
      send(response, answer.status, denialHeaders(proxy, answer), answer.body);
    };
    const headers = readHeaders(request);
    const asked = clientRequest(dialect, request, headers);
    if (typeof asked === "string") return refuse(gate.refuse(denial("target", asked), headers));

    const outcome = await gate.admit(asked);
    if (!outcome.passed) return refuse(outcome.reason === "preflight" ? gate.refuse(strayPreflight, headers) : outcome);
    const answer = allowHeaders(proxy, outcome, asked.target);
    if (bucket) {
      const refusal = unlessRead(asked.method);
      if (refusal) return refuse(gate.refuse(refusal, headers));
      try {
        const signed = await bucket(asked.method, outcome.target);
        Object.assign(answer, signed.headers, { "x-proviso-bucket-url": signed.url });
      } catch (error) {
        onError(new Error(messageOf(error instanceof Error ? (error.cause ?? error) : error)));
        return refuse(gate.refuse(unsigned, headers));
      }
    }
    count(outcome);
    // Only the proxy sees this answer, and it would parse a date for nothing.
    response.sendDate = false;
    if (allowed.push([response, answer]) === 1) setImmediate(sendAllowed);
  }

  async function route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const json = (status: number, body: object): void =>
      send(response, status, { "content-type": "application/json" }, JSON.stringify(body));
    const fail = (error: ProvisoError): void =>
      json(error.status, { error: { code: error.code, message: error.message } });
    const path = request.url?.split("?", 1)[0];

    if (request.method === "OPTIONS" && path === "/preflight") {
      return send(response, 204, { ...gate.preflight(readHeaders(request)).headers });
    }
    if (dialect.marks.some((name) => name in request.headers)) {
      return fail(new ProvisoError("denied", "the proxy must send its checks to /check"));
    }
    switch (request.method === "GET" || request.method === "HEAD" ? path : undefined) {
      case "/healthz":
        return json(200, { status: "ok" });
      case "/readyz":
        if (await verifier.ready()) return json(200, { status: "ready" });
        return fail(new ProvisoError("unavailable", "keys or revocations cannot be had from the service"));
      case "/metrics":
        return send(response, 200, { "content-type": metrics.registry.contentType }, await metrics.registry.metrics());
      default:
        return fail(new ProvisoError("not_found", "the edge has /check, /preflight, /healthz, /readyz and /metrics"));
    }
  }

  const server = createServer(
    { keepAliveTimeout: keepAliveMilliseconds, maxHeaderSize: maxHeaderBytes, requireHostHeader: false },
    (request, response) => {
      (isCheck(dialect, request.url ?? "") ? check : route)(request, response).catch((cause) =>
        abandon(response, cause),
      );
    },
  );
  // By default Node drops all headers after the thousandth, which would hide them from the verifier but not the origin.
  server.maxHeadersCount = 0;

  while (given.listensWhenReady && !(await verifier.ready())) await sleep(retryMilliseconds);
  try {
    await once(server.listen(port, host), "listening");
  } catch (cause) {
    const reason = messageOf(cause);
    throw new ProvisoError("invalid_config", `cannot listen on ${host}:${port}: ${reason}`, {
      help: "choose another --host or --port",
      cause,
    });
  }
  const closing = new AbortController();
  void keepFresh(verifier, closing.signal);

  const address = server.address();
  return {
    url: `http://${isIPv6(host) ? `[${host}]` : host}:${typeof address === "object" ? address?.port : port}`,
    checksRevocations,
    async close() {
      closing.abort();
      const timer = setTimeout(() => server.closeAllConnections(), shutdownMilliseconds);
      await once(server.close(), "close");
      clearTimeout(timer);
    },
  };
}

/** A verifier refreshes only when it is asked something, so an idle edge would let a revoked token through once. */
async function keepFresh(verifier: Verifier, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const pause = (await verifier.ready()) ? idleCheckMilliseconds : retryMilliseconds;
    await sleep(pause, undefined, { ref: false });
  }
}
