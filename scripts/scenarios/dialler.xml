<?xml version="1.0"?>
<!-- Dials the number of -s as alice, with the password of -ap, and logs who answered. -->
<scenario name="dialler">
  <send retrans="500"><![CDATA[
      INVITE sip:[service]@example.com SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK[pid]-[call_number]
      Max-Forwards: 70
      From: <sip:alice@example.com>;tag=caller[call_number]
      To: <sip:[service]@example.com>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:alice@[local_ip]:[local_port]>
      Content-Length: 0

  ]]></send>
  <recv response="407" auth="true"/>
  <send><![CDATA[
      ACK sip:[service]@example.com SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK[pid]-[call_number]
      Max-Forwards: 70
      From: <sip:alice@example.com>;tag=caller[call_number]
      To: <sip:[service]@example.com>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
      INVITE sip:[service]@example.com SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:alice@example.com>;tag=caller[call_number]
      To: <sip:[service]@example.com>
      Call-ID: [call_id]
      CSeq: 2 INVITE
      Contact: <sip:alice@[local_ip]:[local_port]>
      [authentication]
      Content-Length: 0

  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="[0-9.]+" search_in="hdr" header="Contact:" check_it="true" assign_to="server"/>
      <log message="[$server]"/>
    </action>
  </recv>
  <send><![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:alice@example.com>;tag=caller[call_number]
      To: <sip:[service]@example.com>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 2 ACK
      [routes]
      Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
      BYE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:alice@example.com>;tag=caller[call_number]
      To: <sip:[service]@example.com>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 3 BYE
      [routes]
      Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
