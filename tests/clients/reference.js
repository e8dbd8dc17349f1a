// Uses the API's reference page in Chromium, and prints what it saw as JSON.
//
// Usage: node reference.js URL TOKEN

const { execFileSync } = require("node:child_process");
const { chromium } = require("playwright-core");

async function main(url, token) {
  const executablePath = execFileSync("sh", ["-c", "command -v chromium"]).toString().trim();
  const browser = await chromium.launch({
    executablePath,
    args: ["--disable-gpu", "--disable-quic"],
  });
  const page = await browser.newPage();
  const seen = { faults: [], outside: [] };
  page.on("pageerror", (error) => seen.faults.push(error.message));
  page.on("console", (message) => message.type() === "error" && seen.faults.push(message.text()));
  page.on(
    "request",
    (request) => request.url().startsWith(url) || seen.outside.push(request.url()),
  );

  await page.goto(`${url}/-/docs`);
  await page.locator("nav a").first().waitFor();
  seen.public = await page.locator("nav a").allTextContents();
  await page.getByLabel("Token").fill(token);
  await page.getByRole("button", { name: "Use" }).click();
  await page.getByRole("link", { name: "book", exact: true }).click();
  await page.getByRole("heading", { name: "book", exact: true }).waitFor();
  seen.help = await page.locator("main > p").first().textContent();

  const save = page.locator(".operation", { hasText: "Create or change" });
  await save.locator("summary").click();
  await save.getByText("book.new", { exact: true }).click();
  seen.pages = await save.locator("tr", { hasText: "pages?" }).first().locator("td").textContent();
  await save.getByLabel("Body").fill('{"name": "<img src=x>"}');
  await save.getByRole("button", { name: "Send POST" }).click();
  seen.reply = await save.locator("pre").nth(1).textContent();
  seen.images = await page.locator("img").count();
  if (process.env.SCREENSHOT)
    await page.screenshot({ path: process.env.SCREENSHOT, fullPage: true });

  await browser.close();
  console.log(JSON.stringify(seen));
}

main(...process.argv.slice(2));
