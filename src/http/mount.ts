import type { FastifyInstance, FastifyReply, FastifyRequest, onRequestHookHandler, onSendHookHandler } from "fastify";
import type { Caller } from "../callers/caller.ts";
import { parseBody, validate } from "../service/operations/request.ts";
import type { Service } from "../service/service.ts";
import type { Traces } from "../service/traces/open.ts";
import { accessCheck } from "./access.ts";
import { sendError, sendJson } from "./answers.ts";
import { answerPreflight, corsCheck } from "./cors.ts";
import { pathParameter, type Route, restName } from "./route.ts";

type Parts = { Body: Buffer | undefined; Params: Record<string, string | undefined> };

type Handler = (request: FastifyRequest<Parts>, reply: FastifyReply) => void;

/** Puts the route table on the server. Hooks make no promise unless they must wait. */
export function mountRoutes(app: FastifyInstance, service: Service, routes: readonly Route[]): void {
  app.decorateRequest("caller", null);
  app.decorateRequest("arrived", 0);
  for (const route of routes) {
    const traces = route.untraced ? undefined : service.traces;
    app.route<Parts>({
      // Fastify's own HEAD routes would read a stream to its end.
      method: route.method === "GET" ? ["GET", "HEAD"] : route.method,
      url: fastifyPath(route.path),
      bodyLimit: route.maxBodyBytes ?? service.settings.maxBodyBytes,
      onRequest: [...(traces ? [spanStart(traces, route)] : []), callerCheck(service, route)],
      handler: mayBeShed(route) ? queued(service, route) : handlerOf(route),
      onSend: answerCount(service, route),
      errorHandler(error: unknown, _request, reply) {
        if (error === service.admission.overloaded) reply.header("retry-after", "1");
        sendError(reply, error, service.log, route.errorShape);
      },
    });
  }
  for (const path of new Set(routes.map((route) => route.path))) {
    const onPath = routes.filter((route) => route.path === path);
    app.options(fastifyPath(path), (request, reply) => answerPreflight(service, onPath, request, reply));
  }
}

function fastifyPath(path: string): string {
  return path.replace(pathParameter, (_whole, name, rest) => (rest ? "*" : `:${name}`));
}

function spanStart(traces: Traces, { path }: Route): onRequestHookHandler {
  return ({ method, headers }, { raw }, done) => {
    const end = traces.begin("http", `${method} ${path}`, headers);
    raw.once("close", () => end(raw.headersSent ? raw.statusCode : undefined));
    done();
  };
}

function callerCheck(service: Service, route: Route): onRequestHookHandler {
  const checkCors = corsCheck(service, route);
  const { echoedHeader } = route;
  const checkAccess = accessCheck(service, route);

  return (request, reply, done) => {
    request.setDecorator("arrived", performance.now());
    if (echoedHeader && request.headers[echoedHeader]) reply.header(echoedHeader, request.headers[echoedHeader]);
    checkCors(request, reply);
    checkAccess(request, reply, done);
  };
}

function answerCount(service: Service, { method, path }: Route): onSendHookHandler {
  const count = service.requestCounter("http", `${method} ${path}`);
  return (request, reply, payload, done) => {
    count(reply.statusCode, request.getDecorator<number>("arrived"));
    done(null, payload);
  };
}

/** Under overload, edges still need the public routes, and operators the admin routes. */
function mayBeShed({ access, neverShed }: Route): boolean {
  return access !== "public" && access !== "admin" && !neverShed;
}

function queued({ admission, log }: Service, route: Route): Handler {
  const handle = handlerOf(route);
  return (request, reply) =>
    admission.submit({
      bytes: request.body?.length ?? 0,
      run() {
        // Skip a request whose caller hung up while it was queued.
        if (!request.socket.destroyed) handle(request, reply);
      },
      refuse: (error) => sendError(reply.header("retry-after", "1"), error, log, route.errorShape),
    });
}

/** The handler never throws, because the queue may call it outside of Fastify's error handling. */
function handlerOf(route: Route): Handler {
  const rest = restName(route.path);

  function answerTo(request: FastifyRequest<Parts>, reply: FastifyReply): unknown {
    const { params } = request;
    if (rest !== undefined) params[rest] = params["*"];
    reply.code(route.status ?? 200);
    return route.handle({
      caller: request.getDecorator<Caller>("caller"),
      headers: request.headers,
      body: route.body && validate(route.body, request.body && parseBody(request.body)),
      query: route.query && validate(route.query, request.query, "the query"),
      params,
      request,
      reply,
    });
  }

  return (request, reply) => {
    try {
      const answer = answerTo(request, reply);
      // Even an answer that is ready waits for the end of the slice. Deciding several requests and then writing their
      // answers is quicker than switching between our code and the kernel's for each.
      if (answer !== reply) void sendWhenSettled(reply, answer);
    } catch (error) {
      sendThrown(reply, error);
    }
  };
}

async function sendWhenSettled(reply: FastifyReply, answer: unknown): Promise<void> {
  try {
    // A reply is a thenable: a promise of one settles, with undefined, once the answer has been sent.
    const settled = await answer;
    if (reply.sent || reply.raw.destroyed) return;
    if (settled === undefined) reply.send();
    else sendJson(reply, settled);
  } catch (error) {
    sendThrown(reply, error);
  }
}

/** Fastify hands an `Error` to the route's error handler. */
function sendThrown(reply: FastifyReply, thrown: unknown): void {
  if (reply.raw.headersSent && !reply.sent) reply.raw.destroy();
  else if (!reply.sent) reply.send(thrown instanceof Error ? thrown : new Error(String(thrown)));
}
