import {
  type Attributes,
  defaultTextMapGetter,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from "@opentelemetry/api";
import { ExportResultCode, W3CTraceContextPropagator } from "@opentelemetry/core";
import { defaultResource, detectResources, envDetector, resourceFromAttributes } from "@opentelemetry/resources";
import { BasicTracerProvider, BatchSpanProcessor, type SpanExporter } from "@opentelemetry/sdk-trace-base";
import { messageOf, ProvisoError } from "../../errors.ts";
import type { PolicyHolder } from "../decisions.ts";
import type { Log } from "../log.ts";
import { outcomeOf } from "../outcome.ts";
import { ruleNamedBy } from "../rule-names.ts";
import { version } from "../version.ts";
import type { Traces } from "./open.ts";

/** The SDK reads the variables for sampling, batches and the resource. Nothing is registered for the whole process. */
export function tracesTo(exporter: SpanExporter, policies: PolicyHolder, log: Log): Traces {
  const provider = new BasicTracerProvider({
    resource: defaultResource()
      .merge(resourceFromAttributes({ "service.name": "proviso", "service.version": version }))
      .merge(detectResources({ detectors: [envDetector] })),
    spanProcessors: [new BatchSpanProcessor(reportingFailures(exporter, log))],
  });
  const tracer = provider.getTracer("proviso", version);
  const propagator = new W3CTraceContextPropagator();
  /** A request's headers are one object from its transport to its decisions. */
  const requests = new WeakMap<object, Span>();

  return {
    begin(transport, route, headers) {
      const caller = propagator.extract(ROOT_CONTEXT, headers, defaultTextMapGetter);
      const span = tracer.startSpan(
        route,
        { kind: SpanKind.SERVER, attributes: attributesOf(transport, route) },
        caller,
      );
      requests.set(headers, span);
      return (status) => {
        if (status !== undefined) {
          span.setAttribute(transport === "http" ? "http.response.status_code" : "proviso.status", status);
          if (status >= 500) span.setAttribute("error.type", String(status)).setStatus({ code: SpanStatusCode.ERROR });
        }
        span.end();
      };
    },
    record(event) {
      const request = requests.get(event.call.headers);
      if (request === undefined || (request.spanContext().traceFlags & 1) === 0) return;
      const attributes: Attributes = {
        // What the caller wrote may go on into data, as in `users/alice`.
        "proviso.rule": ruleNamedBy(event.request.rule, policies.bundle),
        "proviso.purpose": event.purpose,
        "proviso.outcome": outcomeOf(event),
        "proviso.revision": event.revision,
        "proviso.decision_id": "decision" in event ? event.decision.decisionId : undefined,
      };
      const now = performance.now();
      const startTime = now - event.seconds * 1000;
      const span = tracer.startSpan("decision", { startTime, attributes }, trace.setSpan(ROOT_CONTEXT, request));
      if ("error" in event) {
        // A message may quote the input.
        span.setAttribute("error.type", event.error instanceof ProvisoError ? event.error.code : "internal");
        span.setStatus({ code: SpanStatusCode.ERROR });
      }
      span.end(now);
    },
    // A failure to send has been logged.
    close: () => provider.shutdown().catch(() => {}),
  };
}

function attributesOf(transport: "http" | "nats", route: string): Attributes {
  if (transport === "nats") return { "messaging.system": "nats", "messaging.destination.name": route };
  const [method, path] = route.split(" ");
  return { "http.request.method": method, "http.route": path };
}

/** Warns once for each outage of the collector. */
function reportingFailures(exporter: SpanExporter, log: Log): SpanExporter {
  let isFailing = false;
  return {
    export: (spans, done) =>
      exporter.export(spans, (result) => {
        const failed = result.code === ExportResultCode.FAILED;
        if (failed && !isFailing) log.warn(`spans cannot be sent, and are dropped: ${messageOf(result.error)}`);
        isFailing = failed;
        done(result);
      }),
    shutdown: () => exporter.shutdown(),
  };
}
