# For the benchmark and the soak. A job prints its user. usage: PORT COUNT enqueue|work
require "sidekiq/cli" if ARGV[2] == "work"
require "sidekiq"

Redis.silence_deprecations = true
Sidekiq.redis = {url: "redis://127.0.0.1:#{ARGV[0]}/0"}
Sidekiq.logger.level = :error
LEFT = Queue.new(1..ARGV[1].to_i)

class Mail
  include Sidekiq::Worker

  def perform(user, _domain)
    $stdout.write("#{user}\n")
    Process.kill("TERM", Process.pid) if LEFT.pop == ARGV[1].to_i
  end
end

if ARGV[2] == "enqueue"
  LEFT.size.times { |number| Mail.perform_async("user#{number}", "@example.org") }
else
  File.write("boot.rb", "")
  Sidekiq::CLI.instance.parse(%w[-r ./boot.rb -e production -c 5])
  Sidekiq::CLI.instance.run
end
