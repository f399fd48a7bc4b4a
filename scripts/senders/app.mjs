// As app.py, for the Vercel AI SDK. From version 7 its argument names the @ai-sdk/otel class.
import { createInterface } from "node:readline";
import { createAnthropic } from "@ai-sdk/anthropic";
import { openai } from "@ai-sdk/openai";
import { OTLPTraceExporter } from "@opentelemetry/exporter-trace-otlp-proto";
import { NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import * as ai from "ai";

const spanProcessors = [new SimpleSpanProcessor(new OTLPTraceExporter())];
const provider = new NodeTracerProvider({ spanProcessors });
provider.register();
if (process.argv[2]) {
  const integrations = await import("@ai-sdk/otel");
  ai.registerTelemetry(new integrations[process.argv[2]]());
}

const prompt = "A secret question";
const options = {
  maxRetries: 0,
  experimental_telemetry: { isEnabled: true, functionId: "researcher" },
};
const anthropic = createAnthropic({ baseURL: `${process.env.ANTHROPIC_BASE_URL}/v1` });
const models = {
  chat: openai.chat("gpt-5"),
  responses: openai.responses("gpt-5"),
  messages: anthropic("claude-sonnet-4-5"),
  embeddings: openai.embedding("text-embedding-3-small"),
};

for await (const line of createInterface({ input: process.stdin })) {
  const [api, manner] = line.split("-");
  const model = models[api];
  try {
    if (api === "embeddings") await ai.embed({ model, value: prompt, ...options });
    else if (manner === "stream") await ai.streamText({ model, prompt, ...options }).consumeStream();
    else await ai.generateText({ model, prompt, ...options });
  } catch (error) {
    if (manner !== "error") throw error;
  }
  await new Promise((resolve) => setTimeout(resolve, 100));
  await provider.forceFlush();
  console.log("done");
}
